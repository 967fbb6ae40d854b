"""A curve sampled over its working range, and the smooth surrogate that MM steps minimise."""

from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.model.power.curves import Curve

SAMPLES = 1000
_JUST_ABOVE_ZERO = 1e-300


@dataclass(frozen=True)
class Profile:
    """A checked curve: `idle_w` at zero, and `idle_w + jump_w + rise_w` at `loads` above it.

    `grid` is geometric; `loads` adds a point on each side of every jump. A line has two points.
    `is_complete` says that `loads` are all that can occur.
    """

    idle_w: float
    jump_w: float
    loads: Floats
    rise_w: Floats
    grid: Floats
    is_complete: bool = False

    @property
    def is_line(self) -> bool:
        return len(self.loads) == 2

    @property
    def last_slope(self) -> float:
        """Mean slope over the last tenth."""
        top = float(self.loads[-1])
        return (self.chord(top) - 0.9 * self.chord(0.9 * top)) / 0.1

    def chord(self, load: float) -> float:
        """Mean slope from zero to `load`."""
        if self.is_line:
            return float(self.rise_w[1] / self.loads[1])
        return float(np.interp(load, self.loads, self.rise_w)) / load


def sample(curve: Curve, top: float, decades: int, label: str, unit: str) -> Profile:
    """Sample `curve` from zero to `top`, refusing one that no majorizer could serve."""
    ends = np.array([0.0, top])
    line = curve.as_line()
    if line is not None and min(line) >= 0:
        return Profile(line.idle, line.jump, ends, line.slope * ends, ends)
    grid = np.r_[0.0, np.geomspace(top * 10.0**-decades, top, SAMPLES)]
    at = np.r_[0.0, _JUST_ABOVE_ZERO, grid[1:]]
    watts = curve(at)
    _refuse_faults(at, watts, f"{label} {curve!r}", unit)
    watts = np.maximum.accumulate(watts)
    idle, start, rise = float(watts[0]), float(watts[1]), watts[1:] - watts[1]
    if start - idle <= 1e-12 * rise[-1]:  # a steep start, such as a root's, is no jump
        start = idle
    if (abs(rise - grid * (rise[-1] / top)) <= 1e-14 * watts[1:] + 1e-200).all():
        return Profile(idle, start - idle, ends, np.array([0.0, rise[-1]]), ends)
    edges = _jump_edges(curve, grid, watts[1:])
    loads, first = np.unique(np.r_[grid, edges], return_index=True)
    rise = np.maximum.accumulate(np.r_[rise, curve(edges) - start][first])
    return Profile(idle, start - idle, loads, rise, grid)


def sample_counts(curve: Curve, top: int, label: str, counted: str) -> Profile:
    """Sample `curve` at every whole number from zero to `top`."""
    loads, ends = np.arange(top + 1.0), np.array([0.0, max(top, 1)])
    watts = curve(loads)
    _refuse_faults(loads, watts, f"{label} {curve!r}", f"of {counted}")
    idle, rise = float(watts[0]), np.maximum.accumulate(watts) - watts[0]
    steps = np.diff(rise) if top else np.zeros(1)
    jump = float(steps[0] - steps[-1])
    if jump >= 0 and (abs(steps[1:] - steps[-1]) <= 1e-14 * watts[-1]).all():
        return Profile(idle, jump, ends, steps[-1] * ends, ends, is_complete=True)
    return Profile(idle, 0.0, loads, rise, loads, is_complete=True)


def _refuse_faults(at: Floats, watts: Floats, name: str, unit: str) -> None:
    for bad in np.flatnonzero(~np.isfinite(watts) | (watts < 0))[:1]:
        raise InputError(
            f"{name} gives {watts[bad]:g} W at {at[bad]:g} {unit}; "
            f"it must be finite and not negative from 0 to {at[-1]:g} {unit}"
        )
    highest = np.maximum.accumulate(watts)
    for bad in np.flatnonzero(watts < highest * (1 - 1e-9))[:1]:
        raise InputError(
            f"{name} falls from {highest[bad]:.10g} W to {watts[bad]:.10g} W at {at[bad]:g} "
            f"{unit}; it must not decrease from 0 to {at[-1]:g} {unit}"
        )


def _jump_edges(curve: Curve, grid: Floats, watts: Floats) -> Floats:
    """Bisect each cell that is far steeper than a neighbour, down to adjacent floats."""
    slopes = np.diff(watts) / np.diff(grid)
    beside = np.minimum(slopes[:-1], np.r_[slopes[2:], np.inf])
    cells = 1 + np.flatnonzero(
        (slopes[1:] > 1.5 * beside) & (np.diff(watts)[1:] > 1e-9 * watts[2:])
    )
    low, high, below, above = grid[cells], grid[cells + 1], watts[cells], watts[cells + 1]
    for _ in range(52 if len(cells) else 0):
        middle = (low + high) / 2
        value = curve(middle)
        left = value - below > above - value
        low, below = np.where(left, low, middle), np.where(left, below, value)
        high, above = np.where(left, middle, high), np.where(left, value, above)
    return np.concatenate([low, high])


class Spline:
    """A piecewise quadratic with a continuous slope, which follows a profile's rise.

    Its slope joins the slopes of the sampled cells at their midpoints. That keeps a curve rising,
    concave or convex, and rounds kinks, jumps and an infinite slope at zero over one cell.
    """

    def __init__(self, profile: Profile, *, concave_hull: bool, least_slope: float) -> None:
        grid = profile.grid
        loads, rise = profile.loads, profile.rise_w
        rise = np.interp(grid, *(_hull(loads, rise) if concave_hull else (loads, rise)))
        slopes = np.diff(rise) / np.diff(grid)
        rounding = 1e-14 * (profile.idle_w + profile.jump_w + rise[1:]) / np.diff(grid)
        falling = np.maximum.accumulate((slopes - rounding)[::-1])[::-1]
        self.is_concave = concave_hull or bool((falling <= slopes + rounding).all())
        slopes = np.maximum(falling if self.is_concave else slopes, least_slope)
        self.knots = np.r_[0.0, (grid[1:] + grid[:-1]) / 2, grid[-1]]
        self.slopes = np.r_[slopes[0], slopes, slopes[-1]]
        areas = np.diff(self.knots) * (self.slopes[1:] + self.slopes[:-1]) / 2
        self.values = np.r_[0.0, np.cumsum(areas)]

    def tangent(self, load: Floats) -> tuple[Floats, Floats]:
        """Value and slope at `load`; past the last knot the spline is a line."""
        knot = np.searchsorted(self.knots, load, side="right") - 1
        slope = np.interp(load, self.knots, self.slopes)
        return self.values[knot] + (load - self.knots[knot]) * (
            self.slopes[knot] + slope
        ) / 2, slope

    def curvature_bound(self, load: Floats, slope: Floats) -> Floats:
        """A curvature with which the parabola tangent at `load` stays above the whole spline.

        The parabola's slope must outrun the spline's on both sides. The spline's slope is
        piecewise linear, so checking the knots is enough.
        """
        away = self.knots - load[:, None]
        away[abs(away) <= 1e-12 * self.knots] = np.inf
        return np.asarray(((self.slopes - slope[:, None]) / away).max(1, initial=0.0))


def _hull(loads: Floats, rise: Floats) -> tuple[Floats, Floats]:
    """Vertices of the least concave curve above the points."""
    kept: list[tuple[float, float]] = []
    for x, y in zip(loads.tolist(), rise.tolist(), strict=True):
        while len(kept) > 1:
            (x0, y0), (x1, y1) = kept[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            kept.pop()
        kept.append((x, y))
    vertices = np.array(kept)
    return vertices[:, 0], vertices[:, 1]
