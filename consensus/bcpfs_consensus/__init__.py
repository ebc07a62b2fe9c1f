"""Raft that outlasts liars, as a state machine: messages and time in, an `Outbox` out.

Each height passes through three steps. The leader *proposes* a block; enough acknowledgements
*decide* it, at once or by way of locks; every node runs the contracts and signs the result, and a
quorum of those signatures *certifies* it. The leader proposes the next block only then, so a log is
a certified prefix and at most one more block, its *tail*. A new leader first proposes the block
that a quorum's tails leave it, which takes the place of Raft's empty entry.

Nothing is believed without proof: a term needs f + 1 pre-votes, a leader a quorum of votes, a
height a certificate. A change of validators starts a new *era*, with its own terms and a new
election, so every quorum is counted in one fixed set.

With at most f Byzantine operators of n ≥ 3f + 1, no term undoes a decision, so honest nodes never
sign different blocks, and once the network is timely an honest leader gets them certified.
docs/consensus.md gives the argument and the bounds.
"""
