"""A station with more antennas than there are users needs only the span of their channels.

Without quantisers, limits on sums or fading, a link's cost depends on its power alone, and what
lies outside that span costs power and is heard by nobody. So the steps can run on fewer antennas.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Complexes, sums
from cranopt.ir import Constraints, Point

_WORTHWHILE = 1.5  # times the users, the antennas from which the change of basis pays
_FAINT = 1e-9  # of a user's strongest coefficient; its square is lost in rounding
_APART = 1e-4  # the least share of a user's gain outside the others' span, for a Gram matrix

_Change = Callable[[Complexes, Complexes, Complexes], Complexes]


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
    """`reduced` is the same feasible set, with the same links, in orthonormal bases.

    A wide station's channel is factored as H = LQ, and its users then hear L. Forming Q would
    take longer than the factorisation, so L⁻¹H stands for it.
    """

    def __init__(self, constraints: Constraints) -> None:
        self.full = constraints
        ends = np.cumsum(np.bincount(constraints.antenna_station))
        self._channels = np.split(constraints.channel, ends[:-1], axis=1)
        self._reduced = [_triangle(own) if _is_wide(own) else own for own in self._channels]
        widths = [own.shape[1] for own in self._reduced]
        owner = np.repeat(np.arange(constraints.stations), widths)
        self.reduced = replace(
            constraints,
            channel=np.hstack(self._reduced),
            antenna_station=owner,
            allowed=constraints.links[:, owner],
        )

    def reduce(self, point: Point) -> Point:
        """Each link keeps its power, so that the bound at the point stays the same."""

        def projected(channel: Complexes, lower: Complexes, beams: Complexes) -> Complexes:
            return np.asarray(np.linalg.solve(lower, channel @ beams.T).T)

        links = len(self.full.link_user)
        inside = self._mapped(projected, point, self.full) + 1e-150
        before = sums(self.full.entry_link, abs(point.coefficients) ** 2, links)
        after = sums(self.reduced.entry_link, abs(inside) ** 2, links)
        return Point(inside * (np.sqrt(before) / np.sqrt(after))[self.reduced.entry_link])

    def lift(self, point: Point) -> Point:
        def mixed(channel: Complexes, lower: Complexes, beams: Complexes) -> Complexes:
            lifted = np.linalg.solve(lower.T, beams.T.conj()).T @ channel
            return np.asarray(np.conj(lifted, out=lifted))

        return Point(self._mapped(mixed, point, self.reduced))

    def _mapped(self, change: _Change, point: Point, source: Constraints) -> Complexes:
        """The coefficients, with each wide station's (links, antennas) beams changed."""
        widths = np.bincount(source.antenna_station)[source.link_station]
        starts = widths.cumsum() - widths
        by_station = []
        for station, (channel, lower) in enumerate(zip(self._channels, self._reduced, strict=True)):
            own = source.link_station == station
            beams = point.coefficients[starts[own, None] + np.arange(widths[own].max(initial=0))]
            is_changed = len(beams) and _is_wide(channel)
            by_station.append(iter(change(channel, lower, beams) if is_changed else beams))
        return np.concatenate([next(by_station[each]) for each in source.link_station.tolist()])


def _is_wide(channel: Complexes) -> bool:
    return bool(channel.shape[1] > len(channel))


def _triangle(channel: Complexes) -> Complexes:
    """L. The Gram matrix gives it in under half the time, unless some users are nearly alike."""
    gram = channel @ channel.conj().T
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(gram)
        if (lower.diagonal().real ** 2 > _APART * gram.diagonal().real + 1e-250).all():
            return np.asarray(lower, complex)
    faint = _FAINT * abs(channel).max(1) + 1e-140  # an antenna for each, so that L has an inverse
    return np.asarray(np.linalg.qr(np.hstack([channel, np.diag(faint)]).T, "r")).T
