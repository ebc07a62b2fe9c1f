"""The public names, which `bcpfs` offers as its own."""

from bcpfs.audit import Audit
from bcpfs.audit import audit as run_audit
from bcpfs.chaos.report import ChaosReport
from bcpfs.chaos.run import run_chaos
from bcpfs.cluster import Blueprint, Cluster
from bcpfs.cluster.settling import settle
from bcpfs.demo.run import DemoResult, run_demo
from bcpfs.deploy.ceremony import read_record
from bcpfs.lab.results import SchedulerResult, SimulationResult
from bcpfs.lab.simulation import SweepPoint, simulate, sweep
from contracts.directives import Weight
from contracts.genesis import Genesis, Holding, OperatorRecord, Rules
from contracts.global_calls import (
    AddRegion,
    AdmitOperator,
    AssignSpectrum,
    LiftBar,
    Policy,
    RemoveOperator,
    RotateKey,
    SetPolicy,
)
from contracts.proofs import LineProof, verify_line
from contracts.transactions import Delivery
from ledger.errors import InputError, VerificationError
from ledger.keys import SigningKey
from node.api.event_schema import LoggedEvent
from node.api.governance_schema import Proposal
from node.api.schema import Grant, NewUser, PackedCsi, User, UserCsi
from node.api.settlement_schema import Account, Settlement
from node.api.statement_schema import Line as StatementLine
from node.client import ApiError, Client, Endpoint, UnreachableError, pack_csi
from radio.emulator import Emulator
from radio.outcome import Outcome
from radio.scenario import Churn, Scenario, Traffic
from radio.scenario_file import load_scenario
from radio.tally import RadioResult

__all__ = [
    "Account",
    "AddRegion",
    "AdmitOperator",
    "ApiError",
    "AssignSpectrum",
    "Audit",
    "Blueprint",
    "ChaosReport",
    "Churn",
    "Client",
    "Cluster",
    "Delivery",
    "DemoResult",
    "Emulator",
    "Endpoint",
    "Genesis",
    "Grant",
    "Holding",
    "InputError",
    "LiftBar",
    "LineProof",
    "LoggedEvent",
    "NewUser",
    "OperatorRecord",
    "Outcome",
    "PackedCsi",
    "Policy",
    "Proposal",
    "RadioResult",
    "RemoveOperator",
    "RotateKey",
    "Rules",
    "Scenario",
    "SchedulerResult",
    "SetPolicy",
    "Settlement",
    "SigningKey",
    "SimulationResult",
    "StatementLine",
    "SweepPoint",
    "Traffic",
    "UnreachableError",
    "User",
    "UserCsi",
    "VerificationError",
    "Weight",
    "load_scenario",
    "pack_csi",
    "read_record",
    "run_audit",
    "run_chaos",
    "run_demo",
    "settle",
    "simulate",
    "sweep",
    "verify_line",
]
