"""The figures of those guards, for people."""

from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.guards.view import GuardsView
from bcpfs_contracts.edge_chain.legacy.fairness import airtime
from bcpfs_contracts.edge_chain.legacy.fairness.guards import limits_on
from bcpfs_contracts.edge_chain.legacy.fairness.state import FairnessState


def view_of(config: RegionConfig, state: FairnessState) -> GuardsView:
    standings, disputed = airtime.standings_ppm(state.giving), state.disputed()
    return GuardsView(
        standings,
        {
            (server, home): ppm
            for server in config.offers
            for home, ppm in limits_on(server, config, disputed, standings).items()
            if home != server
        },
        {(server, home) for server, homes in state.held().items() for home in homes},
        {
            pair: tally.until_slot
            for server, row in state.tallies.items()
            for home, tally in row.items()
            if tally.until_slot > state.clock
            for pair in ((server, home), (home, server))
        },
    )
