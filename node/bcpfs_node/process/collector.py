"""Keeping the garbage collector out of the slots' way."""

import gc


def settle() -> None:
    """What exists by now lives for ever; the collector need not walk it again in mid-slot."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(5000)
