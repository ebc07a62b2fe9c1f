"""The public names, which `bcpfs` offers as its own."""

from bcpfs.audit import Audit
from bcpfs.audit import audit as run_audit
from bcpfs.chaos.report import ChaosReport
from bcpfs.chaos.run import run_chaos
from bcpfs.cluster import Blueprint, Cluster
from bcpfs.demo.run import DemoResult, run_demo
from bcpfs.lab.results import SchedulerResult, SimulationResult
from bcpfs.lab.simulation import SweepPoint, simulate, sweep
from contracts.genesis import Genesis, Rules
from contracts.transactions import Delivery
from ledger.errors import InputError, VerificationError
from ledger.keys import SigningKey
from node.api.schema import Grant, NewUser, PackedCsi, User, UserCsi
from node.client import ApiError, Client, Endpoint, UnreachableError, pack_csi
from radio.emulator import Emulator
from radio.outcome import Outcome
from radio.scenario import Churn, Scenario, Traffic
from radio.scenario_file import load_scenario
from radio.tally import RadioResult

__all__ = [
    "ApiError",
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
    "InputError",
    "NewUser",
    "Outcome",
    "PackedCsi",
    "RadioResult",
    "Rules",
    "Scenario",
    "SchedulerResult",
    "SigningKey",
    "SimulationResult",
    "SweepPoint",
    "Traffic",
    "UnreachableError",
    "User",
    "UserCsi",
    "VerificationError",
    "load_scenario",
    "pack_csi",
    "run_audit",
    "run_chaos",
    "run_demo",
    "simulate",
    "sweep",
]
