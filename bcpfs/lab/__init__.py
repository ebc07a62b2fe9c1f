"""Experiments: the contracts on the radio's channels, with no processes and no consensus.

A simulation takes exactly the decisions that a live cluster takes in lockstep on the same
scenario. Baselines run beside it on the same fading and traffic. `play` puts `pools`, `baselines`
and a `policy` on the radio's engine, or takes `fast_forward` where that gives the same. `figures`
builds on them to redraw the paper's results, and to show what delay and unequal operators do.
"""
