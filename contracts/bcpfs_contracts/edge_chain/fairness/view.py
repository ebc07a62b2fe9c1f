"""The guards' figures, for people. Nothing here decides anything."""

from dataclasses import dataclass

from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.fairness import airtime
from bcpfs_contracts.edge_chain.fairness.guards import limits_on
from bcpfs_contracts.edge_chain.fairness.state import FairnessState


@dataclass(frozen=True, slots=True)
class PairView:
    """One home's users on one operator's channel."""

    operator: str
    home: str
    airtime_ppm: int
    """Their part of its last few seconds."""
    limit_ppm: int
    """The most that they may hold while others wait."""
    is_held_back: bool
    is_closed: bool
    """By either side's terms."""
    disputed_until_slot: int | None


@dataclass(frozen=True, slots=True)
class FairnessView:
    shares_ppm: dict[str, int]
    standings_ppm: dict[str, int]
    """What each gives its rivals' users, beside a typical member."""
    pairs: list[PairView]


def view_of(config: RegionConfig, state: FairnessState | None) -> FairnessView:
    """Without the guards there are no standings, airtime or limits: only who is closed to whom."""
    standings = airtime.standings_ppm(state.giving) if state else {}
    known = state or FairnessState.starting(0)
    disputed, held, pairs = known.disputed(), known.held(), []
    for server in config.offers:
        limits = limits_on(server, config, disputed, standings)
        for home in config.validators.keys:
            tallies = (known.tallies.get(a, {}).get(b) for a, b in ((server, home), (home, server)))
            until_slot = max((tally.until_slot for tally in tallies if tally), default=0)
            pairs.append(
                PairView(
                    server,
                    home,
                    known.airtime_ppm.get(server, {}).get(home, 0),
                    min(limits.get(home, 0), WHOLE_PPM) if state and home != server else WHOLE_PPM,
                    home in held.get(server, ()),
                    (server, home) in config.closed,
                    until_slot if (server, home) in disputed else None,
                )
            )
    return FairnessView(config.shares, standings, pairs)
