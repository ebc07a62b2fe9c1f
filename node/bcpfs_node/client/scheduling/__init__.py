"""An O-DU's side of instant mode. No decision waits for anything, and any TTI can be opened.

`core` decides and writes reports, with no I/O and no clock. It checks what it is given through
`inputs`, and keeps users' histories in `columns`. `scheduler` puts it on a node: through
`reporter`, which sends in order, and in lockstep through `rounds`.
"""
