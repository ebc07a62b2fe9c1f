"""What is signed and hashed: keys, encoding, Merkle trees, blocks, certificates and evidence.

Everything here is a pure function of its arguments. Every signature covers the chain and the kind
of message, every hash covers the kind of thing hashed, and every `verify` either returns or raises
`VerificationError` with the cause. Nothing here knows what the contracts do.
"""
