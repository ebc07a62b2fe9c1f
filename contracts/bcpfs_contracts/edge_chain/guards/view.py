"""The guards' figures, for people. Nothing here decides anything."""

from dataclasses import dataclass, field
from statistics import median_low

from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.guards.accounts import credit_ppm
from bcpfs_contracts.edge_chain.guards.weighted import GuardsState

Pair = tuple[str, str]
"""A host and a home."""


@dataclass(frozen=True, slots=True)
class GuardsView:
    standings_ppm: dict[str, int] = field(default_factory=dict)
    limits_ppm: dict[Pair, int] = field(default_factory=dict)
    held: set[Pair] = field(default_factory=set)
    disputed: dict[Pair, int] = field(default_factory=dict)
    debts_ppm: dict[Pair, int] = field(default_factory=dict)


def view_of(config: RegionConfig, state: GuardsState | None) -> GuardsView:
    if state is None:
        return GuardsView()
    rows, credit = state.accounts.debts_ppm, credit_ppm(config.rules)
    debts = {(host, home): debt for host, row in rows.items() for home, debt in row.items()}
    limits = {(k, h): state.keepers[k].limit_ppm(config.shares.get(h, 0)) for k, h in debts}
    owed = {k: median_low([row[k] for row in rows.values() if k in row] or [0]) for k in rows}
    return GuardsView(
        {
            k: min(max(credit - debt, 0), 2 * credit) * WHOLE_PPM // credit
            for k, debt in owed.items()
        },
        # In steering only the debt limits a rival.
        dict.fromkeys(debts, WHOLE_PPM) if config.rules.is_steering else limits,
        state.held(config),
        state.accounts.disputed(),
        debts,
    )
