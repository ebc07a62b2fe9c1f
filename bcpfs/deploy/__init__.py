"""Putting a network into service and keeping it there.

The key ceremony, TLS certificates, backups, and the files that Compose, Swarm and Kubernetes run.
Nothing here overwrites a key, and nothing lets a node that may have signed start as a new one.
"""
