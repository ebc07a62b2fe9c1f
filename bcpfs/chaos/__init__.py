"""Fault injection: a timeline of faults, played on a new cluster under radio load, then judged.

Every fault comes from outside the honest code: signals, loopback proxies, damaged files, or a
wrapper around a node in an entry point of its own. The checker believes only signatures: those that
the O-DUs were given, and those on the nodes' disks.
"""
