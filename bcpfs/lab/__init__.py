"""Experiments: the contracts' scheduler on the radio's channels, with no processes and no chain.

A simulation takes exactly the decisions that a live cluster takes in lockstep on the same
scenario. Baselines run beside it on the same fading and traffic. `figures` builds on it to redraw
the paper's results and to price consensus delay.
"""
