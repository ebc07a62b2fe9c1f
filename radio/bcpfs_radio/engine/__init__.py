"""The one engine behind `simulate`, the live radio and ns-3. It does no I/O and reads no clock.

`loop` plays several schemes, slot by slot, on the same `air`. `isolated` is the scheme that pooling
is measured against. `odus` are the operators' side of a pool, in each mode: they work alike over a
live chain or a local one, and under our own radio or ns-3's cells.
"""
