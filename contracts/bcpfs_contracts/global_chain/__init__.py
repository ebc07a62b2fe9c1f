"""The network's one chain above the regions, with a block for each epoch or vote.

The paper's fourth contract runs here: `settlement` (Algorithm 4). Beside it are governance and what
it decides: members, policy and bars; and each operator's `terms`. `transition` runs a block, top to
bottom.
"""
