"""The four contracts, and the state transitions that run them.

`apply(state, block)` is pure and total: an invalid transaction gets a `Rejected` event with its
reason and changes nothing, so no committed block can wedge a node. State is integers, and nothing
depends on a clock, hash order, libm or the processor. The paper's algorithms are in
`registration`, `reporting`, `scheduling` and `settlement`. `edge` runs a block of one region's
chain and `global_chain` one of the global chain; `directives` says how the two talk.
"""
