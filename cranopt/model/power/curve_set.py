"""One checked curve for each element of a quantity: its true watts, and its smooth bounds."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._base.lazy import cached_property
from cranopt.model.power.curves import Curve, Linear
from cranopt.model.power.profile import Profile, Spline


class Group(NamedTuple):
    """Elements that share one curve, which is never called above `ceiling`."""

    curve: Curve
    profile: Profile
    rows: Ints
    ceiling: float


@dataclass(frozen=True, eq=False)
class CurveSet:
    """Element i draws idle_w + jump_w · 1{load > 0} + slope · load, plus any rise of `bent`."""

    idle_w: Floats
    jump_w: Floats
    slope: Floats
    groups: tuple[Group, ...] = ()

    @classmethod
    def lines(cls, slope: Floats, idle_w: Floats | None = None) -> "CurveSet":
        zeros = np.zeros(len(slope))
        return cls(zeros if idle_w is None else idle_w, zeros, slope)

    @classmethod
    def of(cls, groups: Iterable[Group], count: int) -> "CurveSet":
        """From groups that cover all `count` elements."""
        groups, table = tuple(groups), np.empty((3, count))
        for _, profile, rows, _ in groups:
            slope = profile.chord(1.0) if profile.is_line else 0.0
            where = rows if len(groups) > 1 else slice(None)
            table.T[where] = profile.idle_w, profile.jump_w, slope
        return cls(table[0], table[1], table[2], groups)

    @classmethod
    def joined(cls, parts: "list[CurveSet]") -> "CurveSet":
        """The sets one after another."""
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(part.slope) for part in parts)])
        groups = (
            group._replace(rows=group.rows + start)
            for part, start in zip(parts, starts, strict=False)
            for group in part.groups
        )
        arrays = np.concatenate([(part.idle_w, part.jump_w, part.slope) for part in parts], axis=1)
        return cls(arrays[0], arrays[1], arrays[2], tuple(groups))

    def above_idle(self) -> "CurveSet":
        """The same curves, less what they draw at zero."""
        groups = (
            Group(curve + -profile.idle_w, replace(profile, idle_w=0.0), rows, ceiling)
            for curve, profile, rows, ceiling in self.groups
        )
        return CurveSet.of(groups, len(self.slope))

    @cached_property
    def constant_w(self) -> float:
        """What all its elements draw without load."""
        return sum(self.idle_w.tolist())

    @cached_property
    def jumps(self) -> bool:
        return bool(np.count_nonzero(self.jump_w))

    @cached_property
    def is_linear(self) -> bool:
        """Whether `constant_w` and `slope` say it all, with no function of the user's to call."""
        return not self.jumps and all(type(group.curve) is Linear for group in self.groups)

    @cached_property
    def bent(self) -> list[Group]:
        """The groups whose curves are not lines above zero."""
        return [group for group in self.groups if not group.profile.is_line]

    @cached_property
    def is_concave(self) -> bool:
        return Tangents(self, concave_hull=False).is_concave

    def lines_below(self, reach: Floats | float = 0.0) -> tuple[Floats, float]:
        """Slopes of lines from zero that stay below the rises, but for the watts returned.

        They do so over the sampled range, and up to `reach` if that is further.
        """
        slopes, short_w = self.slope.copy(), 0.0
        for _, profile, rows, _ in self.bent:
            loads, rise_w = profile.loads, profile.rise_w
            if profile.is_complete:
                slopes[rows] = (rise_w[1:] / loads[1:]).min()
                continue
            # Between two samples a curve is only known not to fall.
            slope = (rise_w[1:-1] / loads[2:]).min()
            further = np.broadcast_to(reach, slopes.shape)[rows] / loads[-1]
            slopes[rows] = slope / np.maximum(further, 1)
            short_w += float(slopes[rows].sum() * loads[1])
        return slopes, short_w

    def watts(self, loads: Floats, *, beyond: bool = False) -> Floats:
        """True watts, from the curves' own functions.

        Past its ceiling a curve goes on straight, unless it is asked `beyond` and has an answer.
        """
        watts = self.idle_w + self.jump_w * (loads > 0) + self.slope * loads
        for curve, profile, rows, ceiling in () if self.is_linear else self.groups:
            within = np.clip(loads[rows], 0, ceiling)
            watts[rows] = curve(within) + (loads[rows] - within) * profile.last_slope
            for row in rows[loads[rows] > ceiling] if beyond else ():
                with suppress(Exception):
                    if np.isfinite(own := curve(loads[[row]])[0]):
                        watts[row] = own
        return np.asarray(watts)


class Tangents:
    """A set's smooth surrogate, without its jumps at zero: lines in one vector, the rest splines.

    Args:
        curves: the set.
        concave_hull: whether each curve gives way to the least concave one above it.
        least_slope: a floor on the slopes, for all elements or for each.
    """

    def __init__(
        self, curves: CurveSet, *, concave_hull: bool, least_slope: Floats | float = 0.0
    ) -> None:
        self.lines = self.typical = np.maximum(curves.slope, least_slope)
        self.splines: list[tuple[Spline, Ints]] = []
        for _, profile, rows, _ in curves.bent:
            least = float(np.broadcast_to(least_slope, self.lines.shape)[rows[0]])
            spline = Spline(profile, concave_hull=concave_hull, least_slope=least)
            self.splines.append((spline, rows))
            self.typical = self.typical.copy()
            self.typical[rows] = max(profile.chord(profile.loads[-1] / 20), least)
            self.lines[rows] = 0.0
        self.is_concave = all(spline.is_concave for spline, _ in self.splines)

    def tangent(self, loads: Floats) -> tuple[float, Floats]:
        """Total value, and each element's slope."""
        total, slopes = float(self.lines.dot(loads)), self.lines.copy()
        for spline, rows in self.splines:
            values, slopes[rows] = spline.tangent(loads[rows])
            total += values.sum()
        return total, slopes

    def bend(self, loads: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Curvatures and knees that lift the tangents above the curves. Lowers `slopes` to fit."""
        curvatures, knees = np.zeros((2, len(loads)))
        for spline, rows in self.splines:
            if spline.is_concave:
                continue
            at, slope = loads[rows], slopes[rows]
            bend = curvatures[rows] = spline.curvature_bound(at, slope)
            # Left of the knee the parabola would be flatter than the curve ever is: a line
            # with the curve's least slope takes over, and keeps the beam weights positive.
            slopes[rows] = np.maximum(slope - bend * at, spline.slopes.min())
            run = np.divide(slope - slopes[rows], bend, out=at.copy(), where=bend > 0)
            knees[rows] = np.maximum(at - run, 0.0)
        return curvatures, knees
