"""Many slots of the contract's `scheduling.schedule` at a time, with exactly its results.

On a small region, a call to the contract is almost all NumPy overhead. But the averages move
slowly, so when every user is always active a whole window of slots can be guessed and checked:

1. Guess the winners from the averages, and the averages from the winners, until little changes.
2. Compute the averages that those winners give, by the contract's integer recurrence.
3. Keep the slots up to the first whose winner is not the best under those averages. By induction
   they are what the contract decides. A lead too small for floating point to be sure of is put to
   the contract itself.

A poor guess only shortens the window.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcpfs.lab.baselines import BASELINES, BaselineRule
from bcpfs.lab.run import Run
from bcpfs_contracts.arithmetic import solidity
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.arithmetic.rates import Profile
from bcpfs_contracts.edge_chain.scheduling import (
    E8_PER_BPS,
    FULLY_GATHERED,
    Averages,
    Decision,
    schedule,
)
from bcpfs_radio.engine.loop import ISOLATED, POOLED
from bcpfs_radio.live.grants_file import GrantsWriter
from bcpfs_radio.model.ttis import whole_band_bps
from bcpfs_radio.world import RegionModel

_CLEAR_LEAD = 1 - 3e-7  # The contract may tie priorities within 1 part in 10^7.
_MIN_WINDOW, _MAX_GUESSES = 8, 8


class Stretch(NamedTuple):
    selected: Ints  # [slots, schedulers, operators]
    throughput_e8: Ints  # [slots, schedulers, users], after each slot


class FullBufferRun:
    """Independent schedulers, advanced together from slot 1, whose users all have data always."""

    def __init__(self, schedulers: int, users: int, profile: Profile, alpha_inverse: int) -> None:
        self._throughput = np.zeros((schedulers, users), np.int64)
        self._remainder = np.zeros((schedulers, users), np.int64)
        self._gathered = 0  # the same for all, since all are active
        self._profile = profile
        self._alpha_inverse = alpha_inverse
        self._window = _MIN_WINDOW

    def advance(self, rate_bps: Ints) -> Stretch:
        """Decide the slots of `rate_bps`, shaped [slots, schedulers, operators, users]."""
        # The shortcut keeps an average and its remainder in one integer; the contract doesn't.
        most_received = int(rate_bps.max()) * rate_bps.shape[2] * E8_PER_BPS
        fits = (max(most_received, int(self._throughput.max())) + 1) * self._alpha_inverse < 2**63
        parts, slot = [], 0
        while slot < len(rate_bps):
            part = self._shortcut(rate_bps[slot : slot + self._window]) if fits else None
            parts.append(part or self._one_slot(rate_bps[slot]))
            slot += len(parts[-1].selected)
        return Stretch(*map(np.concatenate, zip(*parts, strict=True)))

    def _contract(self, throughput: Ints, remainder: Ints, gathered: int, rates: Ints) -> Decision:
        averages = Averages(throughput, remainder, np.full_like(throughput, gathered))
        return schedule(averages, rates, profile=self._profile, alpha_inverse=self._alpha_inverse)

    def _one_slot(self, rate_bps: Ints) -> Stretch:
        decisions = [
            self._contract(self._throughput[index], self._remainder[index], self._gathered, rates)
            for index, rates in enumerate(rate_bps)
        ]
        self._throughput = np.array([each.averages.throughput for each in decisions])
        self._remainder = np.array([each.averages.remainder for each in decisions])
        self._gathered = int(decisions[0].averages.gathered[0])
        return Stretch(np.array([[each.selected for each in decisions]]), self._throughput[None])

    def _shortcut(self, rate_bps: Ints) -> Stretch | None:
        """As many of these slots as check out, or None if the first does not."""
        alpha_inverse = self._alpha_inverse
        start = self._throughput * alpha_inverse + self._remainder
        window = _Window(start, rate_bps, self._profile, alpha_inverse)
        selected, guesses = window.guess()
        window.settle(selected)
        done, doubtful = window.check(selected)

        gathered = [self._gathered]
        for _ in range(done):
            gathered.append(gathered[-1] + (FULLY_GATHERED - gathered[-1]) // alpha_inverse)
        for slot, index in doubtful:
            throughput, remainder = np.divmod(window.totals[slot, index], alpha_inverse)
            verdict = self._contract(throughput, remainder, gathered[slot], rate_bps[slot, index])
            if (verdict.selected != selected[slot, index]).any():
                done = slot
                break

        if guesses == _MAX_GUESSES:
            self._window = max(_MIN_WINDOW, len(rate_bps) // 2)
        elif guesses <= 3 and done == self._window:
            self._window = min(2 * self._window, max(_MIN_WINDOW, alpha_inverse // 16))
        self._throughput, self._remainder = np.divmod(window.totals[done], alpha_inverse)
        self._gathered = gathered[done]
        return Stretch(selected[:done], window.averages[1 : done + 1]) if done else None


class FastForward:
    """The paper's pooled and isolated PF and the baselines, in a region that is always busy."""

    def __init__(self, run: Run, region: RegionModel, write: GrantsWriter | None) -> None:
        scenario, users, self._own = run.scenario, len(region.users), region.own
        self._run, self._channel, self._write = run, region.channel, write
        self._baselines = {name: BaselineRule(name, users) for name in BASELINES if run.baselines}
        names = (*([POOLED] if run.is_the_papers else []), ISOLATED, *self._baselines)
        self.delivered_bps = {name: np.zeros(users) for name in names}
        """Summed over the slots."""
        # Each operator's users side by side, [operators, most], padded with another's.
        most = self._own.sum(axis=1).max()
        self._users = np.argsort(~self._own, axis=1, kind="stable")[:, :most]
        self._pooled = FullBufferRun(1, users, scenario.profile, scenario.alpha_inverse)
        self._isolated = FullBufferRun(
            len(self._own), most, scenario.profile, scenario.alpha_inverse
        )

    def advance(self, first_slot: int, count: int) -> None:
        scenario, snr_micro = self._run.scenario, self._channel.snr_micro(first_slot, count)
        rates = late = whole_band_bps(scenario, snr_micro)  # [slots, operators, users]
        operator = np.arange(len(self._users))
        links = operator[:, None], self._users
        own_rates = np.ascontiguousarray(rates[:, *links] * self._own[links])
        place = self._isolated.advance(own_rates[:, :, None]).selected[..., 0]
        self._serve(ISOLATED, rates, np.where(place >= 0, self._users[operator, place], -1))
        for name, rule in self._baselines.items():
            self._serve(name, rates, rule.advance(rates * self._own))
        if POOLED not in self.delivered_bps:
            return
        selected, throughput_e8 = (each[:, 0] for each in self._pooled.advance(rates[:, None]))
        if delay_ms := self._run.delay_ms:
            late = whole_band_bps(scenario, self._channel.snr_micro(first_slot, count, delay_ms))
        self._serve(POOLED, late, selected)
        if self._write:
            lines = zip(snr_micro, selected, _granted(rates, selected), throughput_e8, strict=True)
            for slot, line in enumerate(lines, first_slot):
                self._write(slot, *line)

    def _serve(self, name: str, rates: Ints, selected: Ints) -> None:
        np.add.at(
            self.delivered_bps[name], selected.ravel(), _granted(rates, selected).ravel() * 1.0
        )


def _granted(rates: Ints, selected: Ints) -> Ints:
    """The rates [slots, operators] of the selected users; 0 where there is none."""
    rows = np.arange(selected.size).reshape(selected.shape)
    granted: Ints = rates.take(rows * rates.shape[2] + selected) * (selected >= 0)
    return granted


class _Window:
    """A trial trajectory. `totals` is average / α + remainder, before each slot and after all."""

    def __init__(self, start: Ints, rate_bps: Ints, profile: Profile, alpha_inverse: int) -> None:
        slots, schedulers, operators, users = rate_bps.shape
        self.totals = np.repeat(start[None], slots + 1, axis=0)  # [slots + 1, schedulers, users]
        self.averages = self.totals // alpha_inverse
        self._alpha_inverse = alpha_inverse
        self._rate_bps = rate_bps
        self._real_rates = None if profile == "solidity" else rate_bps.astype(np.float64)
        # Adding a user's index to these finds it in the flattened rates, and in the totals.
        rows = np.arange(slots * schedulers * operators).reshape(slots, schedulers, operators)
        self._rate_at, self._user_at = rows * users, rows // operators * users

    def guess(self) -> tuple[Ints, int]:
        """Likely winners [slots, schedulers, operators], and how many rounds that took."""
        selected = self._winners(self._priority())
        for guesses in range(1, _MAX_GUESSES):
            self._sweep(self._received(selected))
            before, selected = selected, self._winners(self._priority())
            if (before == selected).all():
                return selected, guesses
        return selected, _MAX_GUESSES

    def settle(self, selected: Ints) -> None:
        """Make the trajectory exact for these winners. Each sweep fixes at least one more slot."""
        received, before = self._received(selected), None
        while before is None or (before != self.averages).any():
            before = self.averages
            self._sweep(received)

    def check(self, selected: Ints) -> tuple[int, list[list[int]]]:
        """How many slots have the right winners, and each (slot, scheduler) in doubt among them."""
        priority = self._priority()
        wrong = (self._winners(priority) != selected).any(axis=(1, 2))
        done = int(wrong.argmax()) if wrong.any() else len(wrong)
        if self._real_rates is None:  # The solidity profile's priorities are the contract's own.
            return done, []
        chosen = selected[:done]
        best = priority.take(self._rate_at[:done] + np.maximum(chosen, 0))
        close = priority[:done] > (best * _CLEAR_LEAD)[..., None]
        if np.count_nonzero(close) == np.count_nonzero(chosen >= 0):
            return done, []
        return done, np.argwhere((close.sum(axis=3) > 1).any(axis=2)).tolist()

    def _priority(self) -> NDArray[np.float64] | Ints:
        if self._real_rates is None:
            return solidity.priority(self._rate_bps, self.averages[:-1])
        # The tiny floor puts zero averages first, in order of rate.
        claim = 1 / np.maximum(self.averages[:-1, :, None], 1e-30)
        return self._real_rates * claim

    def _winners(self, priority: NDArray[np.float64] | Ints) -> Ints:
        first = priority.argmax(axis=3)
        return np.where(priority.take(self._rate_at + first) > 0, first, -1)

    def _received(self, selected: Ints) -> Ints:
        user = np.maximum(selected, 0)
        granted = self._rate_bps.take(self._rate_at + user) * (selected >= 0) * E8_PER_BPS
        received = np.zeros_like(self.totals[1:])
        np.add.at(received.reshape(-1), (self._user_at + user).ravel(), granted.ravel())
        return received

    def _sweep(self, received: Ints) -> None:
        """The contract's update, total ← total + received − average, on the trial averages."""
        np.subtract(received, self.averages[:-1], out=self.totals[1:])
        np.cumsum(self.totals, axis=0, out=self.totals)
        self.averages = self.totals // self._alpha_inverse
