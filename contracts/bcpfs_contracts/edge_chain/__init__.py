"""One region's chain, with a block for each slot.

Three of the paper's four contracts run here: `registration` (Algorithm 1), `status_reporting`
(Algorithm 2) and `scheduling` (Algorithm 3). `transition` runs a block through them, top to bottom,
and `service` records what the global chain is to bill. A block's reports go to `paper_mode`,
`instant_mode` or `steering_mode`, as the region's rules say; `weighting` and `choice` serve the
first two.
"""
