"""The guards of fairness between operators, built on what an honest operator knows for itself.

It knows its own airtime, so no rival's users get more than an allowance of it (`airtime`). It
knows its own users' traffic, so a rival's service counts only as far as both agree, and a pair
whose counts keep differing stops pooling (`counts`). None of this blames anyone, and it wears off.
`guards` runs a block's share of both, in either mode. The shares themselves are in `weighting`.
"""
