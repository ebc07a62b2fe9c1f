"""The public names that an O-DU, a controller or an rApp needs. They load nothing of the server."""

from bcpfs_contracts.common.directives import MinimumRate, Weight
from bcpfs_contracts.common.genesis import Genesis, Holding, OperatorRecord, Rules
from bcpfs_contracts.common.transactions import Delivery, HomeCount, Received
from bcpfs_contracts.global_chain.calls import (
    AddRegion,
    AdmitOperator,
    AssignSpectrum,
    LiftBar,
    Policy,
    RemoveOperator,
    RotateKey,
    SetPolicy,
    SetRules,
    SetShares,
    Terms,
)
from bcpfs_contracts.global_chain.invoices import Invoice, verify_invoice
from bcpfs_contracts.proofs import LineProof, verify_line
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.client import ApiError, Client, Endpoint, UnreachableError, pack_csi
from bcpfs_node.client.scheduling.record import Slot
from bcpfs_node.client.scheduling.reporter import ReportOutcome
from bcpfs_node.client.scheduling.scheduler import Scheduler
from bcpfs_node.client.steering.controller import Controller
from bcpfs_node.client.steering.core import Cells, SteeringCore
from bcpfs_node.schema.core import Grant, NewUser, PackedCsi, User, UserCsi
from bcpfs_node.schema.events import LoggedEvent
from bcpfs_node.schema.fairness import RegionFairness
from bcpfs_node.schema.governance import Proposal
from bcpfs_node.schema.settlement import Account, Settlement
from bcpfs_node.schema.statements import Line as StatementLine
from bcpfs_node.schema.steering import CertifiedCrowds
from bcpfs_node.schema.terms import TermsInForce

__all__ = [
    "Account",
    "AddRegion",
    "AdmitOperator",
    "ApiError",
    "AssignSpectrum",
    "Cells",
    "CertifiedCrowds",
    "Client",
    "Controller",
    "Delivery",
    "Endpoint",
    "Genesis",
    "Grant",
    "Holding",
    "HomeCount",
    "InputError",
    "Invoice",
    "LiftBar",
    "LineProof",
    "LoggedEvent",
    "MinimumRate",
    "NewUser",
    "OperatorRecord",
    "PackedCsi",
    "Policy",
    "Proposal",
    "Received",
    "RegionFairness",
    "RemoveOperator",
    "ReportOutcome",
    "RotateKey",
    "Rules",
    "Scheduler",
    "SetPolicy",
    "SetRules",
    "SetShares",
    "Settlement",
    "SigningKey",
    "Slot",
    "StatementLine",
    "SteeringCore",
    "Terms",
    "TermsInForce",
    "UnreachableError",
    "User",
    "UserCsi",
    "VerificationError",
    "Weight",
    "pack_csi",
    "verify_invoice",
    "verify_line",
]
