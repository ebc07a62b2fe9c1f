"""A city to pool in: operators' cells on a map, users who fetch files, and ordinary handsets.

`model` builds the city and its files, which a seed fixes, so all schemes are compared on the same
ones. A `scheme` serves them in the engine's loop. Schemes differ only in their `placement`: on
which operators' carriers they put each user.

A position is a complex number: metres east, and metres north. Operators, cells and users are
indices from 0, and cells and users are in the order of their operators.
"""
