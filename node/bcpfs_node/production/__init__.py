"""Block production: from an operator's signed input to the leader's block.

The `submitter` signs an input and keeps it until a block decides it. `ordering` takes it to the
leader, whose `pool` admits it as far as the operator's `meter` allows, and whose `builder` closes
the block. Whatever the pool admits can go into the next block, and nothing displaces it. So a
follower that has passed an input on may hold the leader to it, whatever its signer does meanwhile.
"""
