"""Checks nodes' folders offline, trusting nothing in them but the genesis file.

Every retained hash, signature and certificate is verified, and the contracts are run again. The
folders' copies of a chain are walked side by side, so memory does not grow with its length.
Nothing stored is changed, and a node may be running meanwhile.

sources   nodes' folders and archives
walk      one folder's copy of one chain
replay    the contracts, run once for all folders
forks     conflicting certificates, and who signed both
folders   all chains of all folders
report    the result, and its text
"""

from bcpfs.audit.folders import audit
from bcpfs.audit.report import Audit, ChainAudit, Defect, Fork

__all__ = ["Audit", "ChainAudit", "Defect", "Fork", "audit"]
