"""Steering: the chain certifies crowds and tolls, and each home places its own users.

A home puts a user on the cell with the highest

    rate / √(1 + crowd) / e^(toll / weight)

The rate is the handset's own measurement, and never leaves the home. A cell's crowd is its mean
number of users with data, averaged over ten seconds: on fresher figures users move in herds. A toll
grows with the home's debt in the host's account, so a home that takes more than it gives sends
only the users who gain most, long before the host has to turn it away.

Operators deal in totals for each pair, so a host needs to know only a guest's home, and a block
costs the same however many users there are. Each home bills its own users, a few in each report.

`reports` checks a report, `state` is what the chain remembers, and `bills` is what becomes of the
airtime. `steering_mode`, beside this folder, runs a block through them.
"""
