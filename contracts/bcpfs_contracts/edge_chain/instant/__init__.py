"""Instant mode: the chain certifies weights, each O-DU decides, and the chain checks afterwards.

An O-DU's report commits to the CSI of every TTI (`commitment`), and is checked for its form
(`reports`). Its rivals' later reports name TTIs to open, which are decided again (`sampling`).
Only a slot that passes is paid, and an O-DU that follows `edge_chain.choice` is never
found wrong, whatever crashes. `edge_chain.instant_mode` runs a block through all of that.
"""
