"""What is known of a user who is to be placed, and the ways to place it that need no chain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bcpfs_node.client.steering.core import HEAD_START
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats, Singles
from bcpfs_radio.model.traffic import Flags

_SECOND_CARRIER = 0.25


class Asks(NamedTuple):
    """The users to be placed: those whose file begins, and those whose turn has come again."""

    user: Ints  # [asks]
    home: Ints
    is_on: Flags
    """[asks, operators], as is the rest: its carriers now. For a new file, its home's."""
    cell: Ints
    """The operator's strongest, or the one that the user is on."""
    rate_bps: Singles
    """With that cell to itself, by the handset's measurement."""
    margin_db: Singles
    """Its signal, over the level at which a handset looks for another network."""

    @property
    def at_home(self) -> Flags:
        return _only(self.home, self)

    def of(self, rows: Ints | Flags) -> "Asks":
        return Asks._make(field[rows] for field in self)


Place = Callable[[Asks], Flags]
"""Gives the carriers [asks, operators] that each user is to be on."""


def alone(asks: Asks) -> Flags:
    return asks.at_home


def roaming_in_holes(asks: Asks) -> Flags:
    """National roaming: the strongest network, but only where the home's is too weak."""
    is_in_hole = asks.margin_db[asks.at_home] < 0
    return _only(np.where(is_in_hole, asks.margin_db.argmax(axis=1), asks.home), asks)


def best_signal(asks: Asks) -> Flags:
    """The highest measured rate, whatever the crowd and whoever pays."""
    # A bit a second more keeps a user who hears nobody where it is.
    return _only((_with_head_start(asks) + asks.is_on).argmax(axis=1), asks)


def best_second_signal(asks: Asks) -> Flags:
    return with_second_carrier(_with_head_start(asks), asks)


def with_second_carrier(scores: Floats | Singles, asks: Asks) -> Flags:
    """The home's carrier, and the best rival's if its score is over a quarter of the home's."""
    rivals = scores * ~asks.at_home
    is_worth = rivals > _SECOND_CARRIER * scores[asks.at_home][:, None]
    return asks.at_home | _only(rivals.argmax(axis=1), asks) & is_worth


def all_carriers(asks: Asks) -> Flags:
    """The paper's handset, which nobody sells."""
    return np.ones_like(asks.is_on)


def _with_head_start(asks: Asks) -> Singles:
    return np.where(asks.is_on, HEAD_START * asks.rate_bps, asks.rate_bps)


def _only(operator: Ints, asks: Asks) -> Flags:
    flags: Flags = operator[:, None] == np.arange(asks.is_on.shape[1])
    return flags
