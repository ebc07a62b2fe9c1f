"""The public names that run things: clusters, the radio, simulations, chaos and audits."""

from bcpfs.audit import Audit
from bcpfs.audit import audit as run_audit
from bcpfs.chaos.run import run_chaos
from bcpfs.chaos.verdict.report import ChaosReport
from bcpfs.cluster import Blueprint, Cluster
from bcpfs.cluster.settling import settle
from bcpfs.demo.run import DemoResult, run_demo
from bcpfs.deploy.ceremony import read_record
from bcpfs.lab.city_tables import Carried, carried_mbps
from bcpfs.lab.results import SchedulerResult, SimulationResult
from bcpfs.lab.simulation import SweepPoint, simulate, sweep
from bcpfs.lab.tables import rows
from bcpfs.ns3.results import Ns3Result
from bcpfs.ns3.run import run_ns3
from bcpfs.ns3.settings import Ns3Scenario
from bcpfs_radio.city.results import SchemeFigures, Upt
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.results import Outcome, RadioResult
from bcpfs_radio.scenario.city import CitySettings
from bcpfs_radio.scenario.file import load_scenario
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic

__all__ = [
    "Audit",
    "Blueprint",
    "Carried",
    "ChaosReport",
    "Churn",
    "CitySettings",
    "Cluster",
    "DemoResult",
    "Emulator",
    "Ns3Result",
    "Ns3Scenario",
    "Outcome",
    "RadioResult",
    "Scenario",
    "SchedulerResult",
    "SchemeFigures",
    "SimulationResult",
    "SweepPoint",
    "Traffic",
    "Upt",
    "carried_mbps",
    "load_scenario",
    "read_record",
    "rows",
    "run_audit",
    "run_chaos",
    "run_demo",
    "run_ns3",
    "settle",
    "simulate",
    "sweep",
]
