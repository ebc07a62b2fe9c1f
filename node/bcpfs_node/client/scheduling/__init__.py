"""An O-DU's side of each mode.

In instant mode no decision waits for anything, and any TTI can be opened. `core` decides and writes
reports, with no I/O and no clock: it checks its `inputs`, and keeps a `record` of each slot.
`scheduler` puts it on a node, through `reporter`. `grants` is the core of the paper's mode.
"""
