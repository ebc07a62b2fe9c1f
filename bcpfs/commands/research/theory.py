"""`bcpfs theory`: what a scenario should deliver, by formula."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs.console.scenario_options import with_scenario
from bcpfs.console.trace_options import TRACE_FLAGS

if TYPE_CHECKING:
    from bcpfs.theory.prediction import DelayCost, Solutions
    from bcpfs_radio.scenario.settings import Scenario

_MOST_USERS_LISTED = 50
_UNUSED = {
    *("regions", "slots", "slot_ms", "lockstep", "profile", "alpha_inverse", "fading"),
    *("coherence_ms", "traces", "trace_period_ms", "churn.stay_s", "churn.away_s"),
    *("traffic.model", "traffic.rate_kbps", "traffic.direction"),
    *("mode", "fairness", "tti_ms", "csi_age_ms", "subbands", "delay_spread_ns"),
    *(*TRACE_FLAGS, "cqi_table", "cqi_mapping"),
    *("seconds", "sites", "rings", "load_mbps", "carriers"),
}


def register(app: typer.Typer) -> None:
    app.command("theory")(with_scenario(theory, without=_UNUSED))


def theory(
    scenario: "Scenario",
    delay_ms: Annotated[
        float, typer.Option(metavar="MS", help="Price this consensus delay; needs --speed-kmh.")
    ] = 0.0,
    as_json: JsonFlag = False,
) -> None:
    """Compute the pooling gain and each user's throughput. It gives linear and Shannon rates."""
    from bcpfs.demo.phrases import counted
    from bcpfs.theory.prediction import MAX_LINKS, predict

    prediction = predict(scenario, delay_ms=delay_ms)
    if as_json:
        print_json(prediction)
        return
    users = counted(prediction.users_per_operator, "user")
    print(f"{counted(prediction.operators, 'operator')} with {users} each\n")
    if prediction.solutions:
        _print_solutions(prediction.solutions)
    else:
        print(f"Users' throughput is solved only up to {MAX_LINKS:,} operator-user pairs.\n")
    print(
        f"The paper's pooling gain ψ (linear rates, δ = 0): {prediction.pooling_gain:.4f}, "
        f"or {prediction.throughput_ratio - 1:.1%} more for every user"
    )
    if prediction.delay:
        _print_delay(prediction.delay)
    print("Linear rates hold only far below 0 dB, and overstate the gain above that.")
    if solved := prediction.solutions:
        gain = math.expm1(solved.shannon.pooling_gain / len(solved.users))
        print(f"\nWith Shannon's rates, these users get {gain:.1%} more, as a geometric mean")


def _print_solutions(solutions: "Solutions") -> None:
    from bcpfs.lab.terminal import number
    from bcpfs.text import print_table

    linear, shannon = solutions.linear, solutions.shannon
    columns = [
        solutions.simplified_kbps,
        solutions.accurate_kbps,
        linear.throughput_kbps,
        linear.isolated_throughput_kbps,
        shannon.throughput_kbps,
        shannon.isolated_throughput_kbps,
    ]
    rows = [["kbit/s", "simplified", "accurate", *["pooled", "isolated"] * 2]]
    if len(solutions.users) <= _MOST_USERS_LISTED:
        for index, user in enumerate(solutions.users):
            rows.append([user, *(number(column[index], 3) for column in columns)])
    rows.append(["total", *(number(sum(column), 3) for column in columns)])
    print_table(["model", *["linear"] * 4, *["shannon"] * 2], rows, left=1)
    print(
        "\nSimplified and accurate are the paper's solutions; the others are true fixed points.\n"
        f"Pooling gain at the fixed point: {linear.pooling_gain:.4f} with linear rates, "
        f"{shannon.pooling_gain:.4f} with Shannon's"
    )


def _print_delay(cost: "DelayCost") -> None:
    where = f"At {cost.speed_kmh:g} km/h and {cost.carrier_ghz:g} GHz"
    if cost.break_even_delay_ms is None:
        print(f"{where}, delay costs nothing")
    else:
        print(f"{where}, pooling stops paying at a delay of {cost.break_even_delay_ms:.1f} ms")
    if cost.delay_ms:
        print(
            f"After {cost.delay_ms:g} ms, ρ = {cost.correlation:.3f}: ψ = {cost.pooling_gain:.4f}"
        )
