"""A station with more antennas than there are users needs only the span of their channels.

Without quantisers, caps on sums or fading, a link's cost depends on its power alone, and what lies
outside that span costs power and is heard by nobody. So the steps can run on fewer antennas.
"""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Complexes, sums
from cranopt.ir import Constraints, Point

_WORTHWHILE = 1.5  # times the users, the antennas from which the change of basis pays


def is_reducible(constraints: Constraints) -> bool:
    """Whether some station has far more antennas than users, and only links' powers matter."""
    if constraints.antennas < constraints.stations + max(_WORTHWHILE * constraints.users, 8) - 1:
        return False
    widths = np.bincount(constraints.antenna_station)
    whole = widths[constraints.link_station].sum() == len(constraints.entry_user)
    sums_or_noise = len(constraints.quantized) or len(constraints.caps)
    plain = not (sums_or_noise or constraints.moments or constraints.band)
    plain = plain and constraints.is_convex
    return bool(plain and whole and widths.max() >= _WORTHWHILE * constraints.users)


class Basis:
    """`reduced` is the same feasible set, with the same links, in orthonormal bases."""

    def __init__(self, constraints: Constraints) -> None:
        self.full, stations = constraints, np.arange(constraints.stations)
        widths = np.bincount(constraints.antenna_station)
        self._bases: list[Complexes] = []
        channels = []
        for own in np.split(constraints.channel, np.cumsum(widths)[:-1], axis=1):
            basis, triangle = np.linalg.qr(own.conj().T)
            self._bases.append(basis)
            channels.append(triangle.conj().T)
        owner = np.repeat(stations, [basis.shape[1] for basis in self._bases])
        self.reduced = replace(
            constraints,
            channel=np.hstack(channels),
            antenna_station=owner,
            allowed=constraints.links[:, owner],
        )

    def reduce(self, point: Point) -> Point:
        """Each link keeps its power, so that the bound at the point stays the same."""
        maps, links = [basis.conj().T for basis in self._bases], len(self.full.link_user)
        inside = _mapped(maps, point, self.full, self.reduced).coefficients + 1e-150
        before = sums(self.full.entry_link, abs(point.coefficients) ** 2, links)
        after = sums(self.reduced.entry_link, abs(inside) ** 2, links)
        return Point(inside * (np.sqrt(before) / np.sqrt(after))[self.reduced.entry_link])

    def lift(self, point: Point) -> Point:
        return _mapped(self._bases, point, self.reduced, self.full)


def _mapped(maps: list[Complexes], point: Point, source: Constraints, target: Constraints) -> Point:
    ends = np.cumsum([each.shape[1] for each in maps])[:-1]
    parts = zip(maps, np.split(source.beamformers(point), ends), strict=True)
    return target.point(np.vstack([each @ beams for each, beams in parts]))
