"""Statements and the proofs of their lines, from receipts in a node's store or in an archive."""
