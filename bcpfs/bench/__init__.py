"""Measuring a real cluster through its public API, with every sync and signature check on.

`run.bench` gives latency, its stages and its cost, beside two yardsticks taken in the same run:
what the signatures and syncs alone cost on this machine, and a put to an etcd of the same size.
`counts.count` gives the calls that a block takes, which do not drift as times do.
"""
