"""Fairness between operators. One rule holds in every mode:

    Nothing that a rival says may raise what it gets from you, or lower what a third operator gets.

Each operator keeps an account with each rival (`accounts`), and only its own reports move the debt.
What it *gave* is its own airtime, charged to the home that the user had when it was served. What it
*got* is its own count of its users' bits, valued at the airtime that they would have cost on its
own network. A rival whose debt passes a small credit is served only where nobody else waits.

Why that is enough. Over any time, an operator has given a rival at most the airtime that it got
back, plus the credit and a fortieth of the rival's share, which it forgives. So its users have had
the worth of its whole network, less that, and do about as well as alone at the worst. A cheat, in
turn, pays for each slot that it takes with a slot's worth of real service, and can win no more than
is forgiven. No step of this reads a rival's registry, slot numbers, claims or active users.

Money is kept apart from the debt, because a bill needs both sides' word. A host is paid on its own
as long as the home's counts follow, and a pair whose counts do not follow stops pooling.

Where weights decide, `weighted` feeds the accounts, and moves each home's weights so that honest
debts stay near zero and the credit is seldom reached. In steering, tolls do that.
"""
