"""One scheme in a city, a slot at a time: who has data, and on which cells.

As a slot starts, its new files go to idle users. Handsets report what they measured a slot before,
operators hand them over between their own cells, and the placement says whose carriers they are to
be on. The cells then serve them, and the files that end or are given up are counted.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bcpfs_node.client.steering.core import REVIEW_S
from bcpfs_radio.city.cells import BRANCHES, CellSchedulers, Links, Schedulers, rate_bps
from bcpfs_radio.city.coverage import USER, Users
from bcpfs_radio.city.model import City, CityAir
from bcpfs_radio.city.placement import Asks, Place, all_carriers
from bcpfs_radio.city.speeds import Experience, Speeds
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats, Singles
from bcpfs_radio.model.seeds import Stream
from bcpfs_radio.model.traffic import Flags

_OFF = -1
_HANDOVER_MARGIN = 2.0  # 3 dB
_STEP_M = 1.0  # a user's signals are worked out again when it has gone this far
_LEAST_FADING_MPS = 3 / 3.6  # around a user who stands still, other things move
_MEASURED_OVER_S = 1.0


class Usage(NamedTuple):
    """What the cells did in one slot."""

    crowd: Floats  # [cells]: the mean number of users with data
    busy: Floats  # [cells]: the part of its time and band in which it sent
    user: Ints  # the rest has a row for each user and cell
    home: Ints
    cell: Ints
    host: Ints
    airtime_ms: Floats  # of that cell's whole band
    bits: Floats
    waited_s: Floats  # the time in which it had data there
    rate_bps: Singles  # with the cell to itself, by its handset's measurement


class CityScheme:
    usage: Usage
    """Of the last slot."""

    def __init__(self, city: City, place: Place) -> None:
        self.city, self._place, self.slots = city, place, 0
        self._settings = settings = city.scenario.city
        self._slot_s = city.scenario.slot_ms / 1000
        self._steps = math.ceil(city.scenario.slot_ms / settings.step_ms)
        self._step_s = self._slot_s / self._steps
        cells, operators = len(city.cell_operator), city.operators
        self.schedulers: Schedulers = CellSchedulers(
            cells, self._steps, 1000 * self._step_s, settings.csi_age_ms, settings.pf_window_ms
        )
        """Another simulator's may take their place before the first slot."""
        self._busy = np.zeros(cells, np.float32)  # as handsets have measured it
        self._idle = [deque(np.flatnonzero(city.home == k).tolist()) for k in range(operators)]
        # A row for each user with data. The last four fields have a place for each carrier.
        state = [
            ("user", USER),
            ("id", np.int64),
            ("queued_bits", np.float64),
            ("due_s", np.float64),  # when it is next placed
            ("snr_s", np.float64),  # when its row of `_snr` was true
            ("cell", np.int64, (operators,)),
            ("ready_s", np.float64, (operators,)),
            ("average_bits", np.float32, (operators,)),
            ("rate_bps", np.float32, (operators,)),
        ]
        self._active = np.zeros(0, np.dtype(state, align=True))
        self._snr = np.zeros((0, cells), np.float32)
        self._area = city.sites.area if city.sites else None
        self.experience = self._nothing_yet()

    @property
    def now_s(self) -> float:
        """The city's own time, as the next slot starts."""
        return self.slots * self._slot_s

    def begin(self, air: CityAir) -> None:
        if self.slots == self.city.scenario.warmup_slots:
            self.experience = self._nothing_yet()
        self._admit(air)

    def play(self, air: CityAir) -> Floats:
        """Serve the slot, and give each registered user's mean bit/s in it."""
        self._attach()
        self._move_on()
        end_s = self._serve()
        self.slots += 1
        self._retire(end_s)
        bits = np.bincount(self.usage.user, self.usage.bits, len(self.city.home))
        self.experience.user_bits += bits
        return bits / self._slot_s

    def full_buffer_speeds(self) -> Speeds:
        """The mean throughput so far of each user whose buffer is always full."""
        users, speeds = self._active["user"], Speeds(self.city.operators, self._area)
        rows = np.isinf(users["bits"]) & users["counts"] & (self.experience.seconds > 0)
        mbps = self.experience.user_bits[self._active["id"][rows]] / self.experience.seconds / 1e6
        speeds.add(users["home"][rows], mbps, users["from_m"][rows])
        return speeds

    def _nothing_yet(self) -> Experience:
        files = Speeds(self.city.operators, self._area)
        return Experience(files, np.zeros(len(self.city.home)), np.zeros(len(self._busy)))

    def _admit(self, arrivals: CityAir) -> None:
        (users, snr), idle = arrivals, self._idle
        ids = np.array([idle[k].popleft() if idle[k] else -1 for k in users["home"].tolist()], int)
        if (is_lost := ids < 0).any():
            self.experience.turned_away += int((is_lost & users["counts"]).sum())
            self._count(users[is_lost], np.zeros(is_lost.sum()), is_lost[is_lost])
            self.experience.dropped_bits += float(users["bits"][is_lost].sum())
            users, snr, ids = users[~is_lost], snr[~is_lost], ids[~is_lost]
        new = np.zeros(len(ids), self._active.dtype)
        new["user"], new["id"], new["queued_bits"] = users, ids, users["bits"]
        new["snr_s"], new["cell"] = self.now_s - self._slot_s / 2, _OFF
        new["ready_s"] = self._on_step(users["start_s"])[:, None]
        self._active = np.concatenate([self._active, new])
        self._snr = np.concatenate([self._snr, snr])

    def _on_step(self, times_s: Floats) -> Floats:
        """A file is taken to arrive as the step starts in which it does."""
        return times_s // self._step_s * self._step_s

    def _attach(self) -> None:
        active, users, snr, now_s = self._active, self._active["user"], self._snr, self.now_s
        before = active["cell"].copy()  # [users, operators]
        is_new = (before == _OFF).all(axis=1)
        strongest = np.stack([snr[:, k].argmax(axis=1) + k.start for k in self.city.cells_of], 1)
        best_snr, own_snr = (np.take_along_axis(snr, cell, 1) for cell in (strongest, before))
        stays = (before != _OFF) & (best_snr <= _HANDOVER_MARGIN * own_snr)
        cell = np.where(stays, before, strongest)

        at_home = users["home"][:, None] == np.arange(self.city.operators)
        was_on = np.where(is_new[:, None], at_home, before != _OFF)
        is_on = was_on.copy()
        asked = np.flatnonzero((active["due_s"] <= now_s) & users["is_steerable"])
        signal, sinr = self._measure(cell)
        generator = self.city.seeds.generator(Stream.CITY_MEASUREMENTS, self.slots)
        error_db = generator.normal(0, self._settings.error_db, cell.shape) * ~was_on
        everyone = Asks(
            user=active["id"],
            home=users["home"],
            is_on=was_on,
            cell=cell,
            rate_bps=rate_bps(sinr * 10 ** (error_db / 10), self.city.bandwidth_hz),
            margin_db=10 * np.log10(signal + 1e-9) + error_db - self.city.coverage.hole_snr_db,
        )
        is_on[asked] = self._place(everyone.of(asked))
        active["rate_bps"] = rate_bps(sinr, self.city.bandwidth_hz)
        # Full buffers all begin together, and would ever after all move together.
        wait = np.where(is_new & np.isinf(users["bits"]), users["key"] % 1000 / 1000, 1)
        active["due_s"][asked] = now_s + REVIEW_S * wait[asked]

        active["cell"] = np.where(is_on, cell, _OFF)
        is_changed = is_on & (cell != before) & ~is_new[:, None]
        active["ready_s"][is_changed] = now_s + self._settings.pause_ms / 1000
        active["average_bits"][is_changed] = 0
        self.experience.moves += int((is_on & ~was_on).sum())
        self.experience.handovers += int((is_changed & was_on).sum())

    def _measure(self, cell: Ints) -> tuple[Singles, Singles]:
        """The SNR, and the SINR under the last second's load, of cells [users, operators]."""
        signal, heard = np.take_along_axis(self._snr, cell, 1), self._snr * self._busy
        np.put_along_axis(heard, cell, 0, 1)
        interference = np.stack([heard[:, k].sum(axis=1) for k in self.city.cells_of], 1)
        return signal, BRANCHES * signal / (1 + interference)

    def _move_on(self) -> None:
        active, time_s = self._active, self.now_s + self._slot_s / 2
        rows = np.flatnonzero(active["user"]["speed_mps"] * (time_s - active["snr_s"]) >= _STEP_M)
        if len(rows):
            self._snr[rows] = self.city.coverage.snr(active["user"][rows], time_s)
            active["snr_s"][rows] = time_s

    def _serve(self) -> Floats:
        """Gives the time at which each user's queue ran empty, or infinity."""
        city, active, users, start_s = self.city, self._active, self._active["user"], self.now_s
        host, row = np.nonzero(active["cell"].T != _OFF)
        cell = active["cell"][row, host]
        speed_mps = np.maximum(users["speed_mps"][row], _LEAST_FADING_MPS)
        interferers = [(its, self._snr[row[host == k], its]) for k, its in enumerate(city.cells_of)]
        for k, (its, snr) in enumerate(interferers):
            snr[np.arange(len(snr)), cell[host == k] - its.start] = 0
        links = Links(
            cell=cell,
            user=row,
            key=users["key"][row] * (2 * cell + 1),
            first_step=np.rint((active["ready_s"][row, host] - start_s) / self._step_s).astype(int),
            bandwidth_hz=city.bandwidth_hz[host],
            doppler_hz=speed_mps * city.carrier_ghz[host] / 0.2998,
            snr=self._snr[row, cell],
            interferers=interferers,
            average_bits=active["average_bits"][row, host],
        )
        queued_bits = active["queued_bits"].copy()
        is_joint = self._place is all_carriers
        played = self.schedulers.play(links, queued_bits, start_s, is_joint=is_joint)
        active["queued_bits"], active["average_bits"][row, host] = queued_bits, links.average_bits

        self.usage = usage = Usage(
            crowd=np.bincount(cell, played.waiting_steps, len(self._busy)) / self._steps,
            busy=np.bincount(cell, played.airtime_steps, len(self._busy)) / self._steps,
            user=active["id"][row],
            home=users["home"][row],
            cell=cell,
            host=host,
            airtime_ms=played.airtime_steps * 1000 * self._step_s,
            bits=played.bits,
            waited_s=played.waiting_steps * self._step_s,
            rate_bps=active["rate_bps"][row, host],
        )
        self._busy -= math.expm1(-self._slot_s / _MEASURED_OVER_S) * (usage.busy - self._busy)
        experience = self.experience
        experience.seconds += self._slot_s
        experience.busy_s += usage.busy * self._slot_s
        experience.guest_bits += float(usage.bits[host != usage.home].sum())
        return start_s + played.end_step * self._step_s

    def _retire(self, end_s: Floats) -> None:
        active, users = self._active, self._active["user"]
        is_done = np.isfinite(end_s)
        taken_s = np.where(is_done, end_s, self.now_s) - self._on_step(users["start_s"])
        is_over = is_done | np.isfinite(users["bits"]) & (taken_s >= self._settings.give_up_s)
        over = active[is_over]
        mbps = (over["user"]["bits"] - over["queued_bits"]) / taken_s[is_over] / 1e6
        self._count(over["user"], mbps, ~is_done[is_over])
        self.experience.dropped_bits += float(over["queued_bits"].sum())
        for home, user in zip(over["user"]["home"].tolist(), over["id"].tolist(), strict=True):
            self._idle[home].append(user)
        self._active, self._snr = active[~is_over], self._snr[~is_over]

    def _count(self, users: Users, mbps: Floats, is_given_up: Flags) -> None:
        counts = users["counts"]
        self.experience.files.add(users["home"][counts], mbps[counts], users["from_m"][counts])
        self.experience.given_up += int(is_given_up[counts].sum())
