"""The paper's rule on the paper's radio, which holds still for a slot: many slots at a time."""

import numpy as np

from bcpfs.lab.baselines import BASELINES, Baseline
from bcpfs.lab.fast_forward import FullBufferRun
from bcpfs.lab.run import ISOLATED, POOLED, Run
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.arithmetic.rates import rate_bps
from bcpfs_contracts.edge_chain.scheduling import Averages, schedule
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import RegionModel


def rates_of(snr_micro: Ints, scenario: Scenario) -> Ints:
    """Bit/s on a whole band, as the contracts compute them."""
    return rate_bps(
        snr_micro,
        model=scenario.model,
        profile=scenario.profile,
        bandwidth_hz=scenario.bandwidth_hz,
        cqi_table=scenario.cqi_table,
        cqi_mapping=scenario.cqi_mapping,
    )


class FrozenRegion:
    """Pooled PF, isolated PF and any baselines, in that order."""

    def __init__(self, run: Run, region: RegionModel, operators: int) -> None:
        scenario, users = run.scenario, len(region.users)
        self.names = (POOLED, ISOLATED, *(BASELINES if run.baselines else ()))
        self.delivered_bps = np.zeros((len(self.names), users))  # summed over slots
        self._run = run
        self._channel = region.channel
        self._own = region.home == np.arange(operators)[:, None]  # [operators, users]
        # Each operator's users side by side, [operators, seats], padded with another's.
        seats = self._own.sum(axis=1).max()
        self._seated = np.argsort(~self._own, axis=1, kind="stable")[:, :seats]
        self._baselines = [Baseline(name, users) for name in BASELINES if run.baselines]
        self._saturated = scenario.traffic.model == "full" and scenario.churn is None
        self._pooled = FullBufferRun(1, users, scenario.profile, scenario.alpha_inverse)
        self._isolated = FullBufferRun(operators, seats, scenario.profile, scenario.alpha_inverse)
        self._averages = [Averages.zeros(users), Averages.zeros(users)]
        self._demand = region.demand()
        self._buffers = [region.buffers() for _ in self.names]

    def advance(self, first_slot: int, count: int) -> tuple[Ints, Ints, Ints, Ints]:
        """Play some slots. Returns their SNRs and pooled PF's choices, rates and averages."""
        scenario, snr_micro = self._run.scenario, self._channel.snr_micro(first_slot, count)
        reported = rates_of(snr_micro, scenario)  # [slots, operators, users]
        actual = reported
        if self._run.delay_ms:
            later = self._channel.snr_micro(first_slot, count, self._run.delay_ms)
            actual = rates_of(later, scenario)
        decide = self._with_full_buffers if self._saturated else self._with_traffic
        selected, throughput_e8 = decide(reported, actual)
        return snr_micro, selected, _granted(reported, selected), throughput_e8

    def _with_full_buffers(self, rates: Ints, actual: Ints) -> tuple[Ints, Ints]:
        pooled = self._pooled.advance(rates[:, None])
        operator = np.arange(len(self._seated))
        links = operator[:, None], self._seated
        seated_rates = np.ascontiguousarray(rates[:, *links] * self._own[links])
        seat = self._isolated.advance(seated_rates[:, :, None]).selected[..., 0]
        isolated = np.where(seat >= 0, self._seated[operator, seat], -1)
        choices = [(actual, pooled.selected[:, 0]), (rates, isolated)]
        choices += [(rates, baseline.advance(rates * self._own)) for baseline in self._baselines]
        for delivered, (channel, selected) in zip(self.delivered_bps, choices, strict=True):
            np.add.at(delivered, selected.ravel(), _granted(channel, selected).ravel() * 1.0)
        return pooled.selected[:, 0], pooled.throughput_e8[:, 0]

    def _with_traffic(self, rates: Ints, actual: Ints) -> tuple[Ints, Ints]:
        scenario, arrivals = self._run.scenario, self._demand.take(len(rates))
        own_rates = rates * self._own
        pooled, throughput_e8 = [], []
        for slot, present in enumerate(arrivals.present):
            for index, buffers in enumerate(self._buffers):
                backlog_bps = buffers.arrive(present, arrivals.bits[slot])
                if index < 2:
                    decision = schedule(
                        self._averages[index],
                        own_rates[slot] if index else rates[slot],
                        present,
                        profile=scenario.profile,
                        alpha_inverse=scenario.alpha_inverse,
                        backlog_bps=backlog_bps,
                    )
                    selected, self._averages[index] = decision.selected, decision.averages
                else:
                    baseline = self._baselines[index - 2]
                    selected = baseline.decide(own_rates[slot], present, backlog_bps)
                channel = rates[slot] if index else actual[slot]
                for operator, user in enumerate(selected.tolist()):
                    if user >= 0:
                        sent_bps = buffers.serve(user, int(channel[operator, user]))
                        self.delivered_bps[index, user] += sent_bps
                if index == 0:
                    pooled.append(selected)
                    throughput_e8.append(self._averages[0].throughput)
        return np.array(pooled), np.array(throughput_e8)


def _granted(rates: Ints, selected: Ints) -> Ints:
    """The rates [slots, operators] of the selected users; 0 where there is none."""
    rows = np.arange(selected.size).reshape(selected.shape)
    granted: Ints = rates.take(rows * rates.shape[2] + selected) * (selected >= 0)
    return granted
