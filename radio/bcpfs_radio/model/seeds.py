"""Independent random streams from one seed, so that changing one setting disturbs no other."""

import enum
from dataclasses import dataclass

import numpy as np


class Stream(enum.IntEnum):
    """Renumbering these would change every seeded run."""

    MEANS = 1
    SPREAD = 2
    BLOCK_FADING = 3
    CLARKE_FADING = 4
    BURSTS = 5
    CHURN = 6
    BLOCK_PATHS = 7
    CITY_SITES = 8
    CITY_USERS = 9
    CITY_MEASUREMENTS = 10


@dataclass(frozen=True)
class Seeds:
    seed: int
    region: int = 0
    replication: int = 0  # keeps the users, and draws their fading and traffic anew
    fresh_users: bool = False  # a replication draws its users anew as well

    def generator(self, stream: Stream, page: int = 0) -> np.random.Generator:
        key = [self.region, int(stream), page]
        if self.replication and (self.fresh_users or stream not in (Stream.MEANS, Stream.SPREAD)):
            key.append(self.replication)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
