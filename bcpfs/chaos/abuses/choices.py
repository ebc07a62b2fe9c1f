"""O-DUs that break instant mode's rule, or dodge its check."""

import numpy as np
from msgspec.structs import replace

from bcpfs.chaos.abuses.base import Abuse
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_contracts.edge_chain.choice import Ranking, Rates, choose

_ONE_IN = 10


class FavourOwn(Abuse):
    """In a tenth of its TTIs, serves its own best user where the rule names a rival's."""

    _ttis = 0

    def choose(
        self, rates_bps: Rates, ranking: Ranking, backlog_bps: Rates | None, ids: Ints
    ) -> tuple[Ints, Ints]:
        columns, served_bps = choose(rates_bps, ranking, backlog_bps)
        self._ttis += len(rates_bps)
        if (due := self._ttis // _ONE_IN - self.deeds) > 0:
            own = choose(rates_bps, Ranking(ranking.weights * self.is_own(ids)), backlog_bps)
            wrong = np.flatnonzero(columns != own[0])[:due]
            columns[wrong], served_bps[wrong] = own[0][wrong], own[1][wrong]
            self.deeds += len(wrong)
        return columns, served_bps


class WithholdSamples(FavourOwn):
    """Does the same, and opens nothing, so that nothing can be proved."""

    def report(self, report: ServiceReport) -> ServiceReport:
        return replace(report, openings=())


class OldWeights(Abuse):
    """Keeps the weights that it had, however old they grow."""

    keeps_weights = True

    def report(self, report: ServiceReport) -> ServiceReport:
        self.deeds += report.service is not None
        return report
