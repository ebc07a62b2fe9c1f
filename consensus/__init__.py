"""Signed Raft and finality, as a state machine: messages and time in, an `Outbox` out.

Each height passes through three steps. The leader *proposes* a block; a quorum of signed
acknowledgements *commits* it; every node runs the contracts and signs the result, and a quorum of
those signatures *certifies* it. The leader proposes the next block only then, so a log is a
certified prefix and at most one more block, its *tail*. A new leader proposes its tail again in
its own term, which takes the place of Raft's empty entry.

Nothing is believed without proof: a term needs a quorum of pre-votes, a leader a quorum of votes,
a height a certificate. A change of validators starts a new *era*, with its own terms and a new
election, so every quorum is counted in one fixed set.

With crashes alone this is safe, and live while a quorum is connected. With up to f Byzantine
operators no two certificates conflict, because a node signs one result per height; progress is
then likely but not promised. docs/consensus.md gives the argument.
"""
