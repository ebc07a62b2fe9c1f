"""The dashboard: static files in `static`, and the one compact view that they poll.

It costs the node nothing while nobody looks, and a bounded amount however many do.
"""
