"""The guards between operators at protocol version 1. `edge_chain.guards` has taken their place.

No rival's users get more than an allowance of an operator's channel (`airtime`). A rival's service
counts only as far as both sides agree, and a pair whose counts keep differing stops pooling
(`counts`). `guards` runs a block's share of both, in either mode.
"""
