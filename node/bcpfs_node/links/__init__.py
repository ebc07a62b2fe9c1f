"""Persistent links between operators, authenticated against the members' keys and encrypted.

Each node dials every peer and sends only on the connections that it dialled, so there is no tie to
break and each direction fails by itself. Delivery is best effort: consensus repeats what matters.
"""
