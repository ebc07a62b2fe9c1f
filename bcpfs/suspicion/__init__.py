"""Flags an operator that seems to under-report its rivals' users, from the ledger alone.

A signature proves who reported a channel, not that the report was true. But every user is
reported by every operator, so each operator's reports can be held against the others'. The result
is suspicion and never proof: a steady lie leaves the same ledger as coverage that really is that
much better for the operator's own users.

screen      certified blocks in, one at a time; `bcpfs.audit` feeds it a node's
openings    instant mode's CSI, from the TTIs that were opened
history     each link's reported level over time, in bounded memory
favour      the statistical tests
screening   the result, and its text
"""

from bcpfs.suspicion.screen import Screen
from bcpfs.suspicion.screening import OperatorScreening, Screening, Suspicion, describe

__all__ = ["OperatorScreening", "Screen", "Screening", "Suspicion", "describe"]
