"""One operator's node: storage, peer links, block building, the HTTP API and its client.

A process has one event loop. `chains.chain.Chain` hosts a replica: it stores what that asks,
syncs before anything that depends on it is sent, and tells observers of each certified block.
`host.Host` puts a process's chains and links together. `operator.Node` is the main one, with the
global chain and the API; `workers` are any others. Every queue here has a bound.
"""
