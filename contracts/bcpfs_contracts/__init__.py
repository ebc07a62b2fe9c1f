"""The paper's four contracts, and the two chains that run them.

`apply(state, block)` is pure and total: an invalid transaction gets a `Rejected` event with its
reason and changes nothing, so no committed block can wedge a node. State is integers, and nothing
depends on a clock, hash order, libm or the processor. `edge_chain` has registration, status
reporting and scheduling, `global_chain` has settlement, and `common.directives` says how the two
talk. Neither imports the other.
"""
