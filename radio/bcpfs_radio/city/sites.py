"""Where the operators' cells stand, and the area in which their users are."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Flags

Points = NDArray[np.complex128]

SECTORS_DEG = (0.0, 120.0, 240.0)
_SIXTH_TURN = np.exp(1j * np.pi / 3)
# A grid of p² + pq + q² sites repeats after p steps one way, and q more at 60° to it.
_STEPS_OF_RINGS = {0: (1, 1), 1: (2, 1), 2: (3, 2)}


class Area(Protocol):
    @property
    def outline_m(self) -> Points:
        """The corners of a convex polygon."""

    def draw(self, generator: np.random.Generator, count: int) -> Points:
        """Uniform places. The straight way between any two stays in the area."""

    def shortest(self, offsets_m: Points) -> Points:
        """The shortest offsets that lead to the same places."""

    def counts(self, places_m: Points) -> Flags:
        """Whether users here are far enough from an edge to count in the results."""


@dataclass(frozen=True)
class Sites:
    area: Area
    position_m: Points  # [sites]
    height_m: Floats
    operator: Ints
    mast: Ints  # sites with the same number are behind the same buildings
    cell_site: Ints  # [cells]
    cell_azimuth_deg: Floats  # clockwise from north


class WrappedArea:
    """A hexagon whose opposite sides meet, so that every cell has neighbours all round."""

    def __init__(self, width_m: float) -> None:
        self._width_m = width_m
        self.outline_m: Points = 1j * width_m / 3**0.5 * _SIXTH_TURN ** np.arange(6)

    def draw(self, generator: np.random.Generator, count: int) -> Points:
        # Over many copies of the hexagon, or the ways between places would crowd its middle.
        along, across = generator.uniform(0, 16 * self._width_m, (2, count))
        places: Points = along + across * _SIXTH_TURN
        return places

    def shortest(self, offsets_m: Points) -> Points:
        # The copies' centres form two rectangular grids, one in the gaps of the other.
        width, height = self._width_m, self._width_m * 3**0.5
        east = offsets_m.real - width * np.rint(offsets_m.real / width)
        north = offsets_m.imag - height * np.rint(offsets_m.imag / height)
        is_in_gap = np.abs(east) + 3**0.5 * np.abs(north) > width
        east -= is_in_gap * np.copysign(width / 2, east)
        north -= is_in_gap * np.copysign(height / 2, north)
        shortest: Points = east + 1j * north
        return shortest

    def counts(self, places_m: Points) -> Flags:
        return np.ones(len(places_m), np.bool_)


class BoundedArea:
    """The ground between real sites.

    Nothing interferes from beyond a map's edge, and an operator's nearest site may be missing
    there. So users within `margin_m` of the edge load the cells, but are left out of the results.
    """

    def __init__(self, sites_m: Points, sites_an_operator: float) -> None:
        from scipy.spatial import ConvexHull, QhullError

        try:
            hull = ConvexHull(np.column_stack([sites_m.real, sites_m.imag]))
        except QhullError:
            raise InputError("the sites enclose no area: give three or more, not in line") from None
        self.outline_m: Points = sites_m[hull.vertices]
        self.square_km = float(hull.volume) / 1e6
        self._sides = hull.equations  # [sides, 3]: the outward normal, and the offset
        self._spokes_m = self.outline_m - self.outline_m.mean()
        triangles = (self._spokes_m.conj() * np.roll(self._spokes_m, -1)).imag
        self._chances = triangles / triangles.sum()
        spacing_m = 1000 * (self.square_km / sites_an_operator / (3**0.5 / 2)) ** 0.5
        deepest_m = float(self._depth_m(self.outline_m.mean(keepdims=True))[0])
        self.margin_m = min(spacing_m, deepest_m / 2)

    def draw(self, generator: np.random.Generator, count: int) -> Points:
        side = generator.choice(len(self._chances), count, p=self._chances)
        outward, along = generator.random((2, count))
        edge = self._spokes_m[side] * along + np.roll(self._spokes_m, -1)[side] * (1 - along)
        places: Points = self.outline_m.mean() + np.sqrt(outward) * edge
        return places

    def shortest(self, offsets_m: Points) -> Points:
        return offsets_m

    def counts(self, places_m: Points) -> Flags:
        return self._depth_m(places_m) >= self.margin_m

    def _depth_m(self, places_m: Points) -> Floats:
        east, north, offset = self._sides.T[:, :, None]
        depths: Floats = -(east * places_m.real + north * places_m.imag + offset).max(axis=0)
        return depths


def hexagonal_grids(
    operators: int,
    rings: int,
    spacing_m: float,
    height_m: float,
    generator: np.random.Generator | None,
) -> Sites:
    """A grid of three-sector sites for each operator. With no generator, all share their masts.

    With one, each grid is shifted at random, and turned by one of the twelve angles at which it
    still fits the same wrapped area. Six of those give parallel grids, so operators take the two
    sets in turn, and their sites are near each other in one part of the map and far in another.
    With no ring there are three sites, which is the smallest grid whose sites are neighbours.
    """
    p, q = _STEPS_OF_RINGS[rings]
    count = p * p + p * q + q * q
    width_m = spacing_m * count**0.5
    area = WrappedArea(width_m)
    steps_m = np.full(operators, width_m / (p + q * _SIXTH_TURN))
    shifts_m = np.zeros(operators, np.complex128)
    masts = np.tile(np.arange(count), operators)
    if generator is not None:
        steps_m = np.where(np.arange(operators) % 2, steps_m.conj(), steps_m)
        steps_m = steps_m * _SIXTH_TURN ** generator.integers(6, size=operators)
        shifts_m, masts = area.draw(generator, operators), np.arange(operators * count)
    # The count is prime, so steps in one direction visit every site before they come round.
    positions_m = area.shortest((shifts_m[:, None] + steps_m[:, None] * np.arange(count)).ravel())
    # Each sector faces a neighbouring site.
    facing_deg = np.repeat(90 - np.angle(steps_m, deg=True), count)
    return Sites(
        area=area,
        position_m=positions_m,
        height_m=np.full(len(masts), height_m),
        operator=np.repeat(np.arange(operators), count),
        mast=masts,
        cell_site=np.repeat(np.arange(len(masts)), len(SECTORS_DEG)),
        cell_azimuth_deg=(facing_deg[:, None] + SECTORS_DEG).ravel() % 360,
    )
