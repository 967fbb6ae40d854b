"""The conditions of majorization-minimization, checked on whole objectives."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
from hypothesis import strategies as st

from cranopt._base.arrays import Floats, whole
from cranopt.ir import Constraints, Point, Problem
from cranopt.ir.bound import Majorizer, fitted
from cranopt.model.network import Network
from cranopt.power import PowerModel
from cranopt.strategies.formulating import formulate
from cranopt.testing.draws import for_all, networks, points

_ROUNDING = 1e-11
_CANCELLATION = 1e-14


class Case(NamedTuple):
    """Where to take the bound, and another point to try it at."""

    problem: Problem
    anchor: Point
    other: Point


@dataclass(frozen=True)
class _Exact:
    """A majorizer's surrogate itself, so that the objective owes nothing to its bounds."""

    inner: Majorizer
    station_tau_w: float
    link_tau_w: float
    least_widths: float = 0.0  # smaller powers count as this many smoothing widths

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return self.inner.value(np.maximum(power_w, self.least_widths * tau_w), tau_w)

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        return self.value(anchor_w, tau_w), np.zeros_like(anchor_w)


def small_networks(least: int = 1, most: int = 4) -> list[st.SearchStrategy[Network]]:
    """Networks of `least` to `most` stations in rising sizes, since sizes shrink poorly."""
    return [
        networks(max_users=1, min_stations=least, max_stations=least, max_antennas=1),
        networks(
            max_users=2, min_stations=least, max_stations=min(least + 1, most), max_antennas=1
        ),
        networks(min_stations=least, max_stations=most),
    ]


def check_objectives(
    majorizer: Majorizer,
    power: PowerModel,
    sizes: list[st.SearchStrategy[Network]],
    examples: int,
    seed: int,
) -> None:
    """Check the bound on the smoothed objective, for data sharing and for compression."""
    share = math.ceil(whole("examples", examples, 1) / len(sizes))
    for drawn, strategy in itertools.product(sizes, ("data-sharing", "compression")):
        # One more, because Hypothesis always begins with silence.
        for_all(_cases(drawn, strategy, power), partial(check_bound, majorizer), share + 1, seed)


@st.composite
def _cases(
    draw: st.DrawFn, drawn: st.SearchStrategy[Network], strategy: str, power: PowerModel
) -> Case:
    rate_mbps = draw(st.sampled_from([20, 1, 70]))
    network = draw(drawn)
    groups = np.arange(network.users) // 2 if draw(st.booleans()) else None
    problem = formulate(network, rate_mbps, strategy=strategy, power=power, groups=groups)
    return Case(problem, draw(points(problem)), draw(points(problem)))


def check_bound(majorizer: Majorizer, case: Case) -> None:
    """The bound at the anchor is tight, has the gradient, lies above and moves continuously."""
    problem, anchor, other = case
    majorizer = fitted(majorizer, problem.constraints)
    exact = _Exact(majorizer, majorizer.station_tau_w, majorizer.link_tau_w)
    # Near zero, log(1 + x/τ) and its like keep the round-off that they have at x = τ.
    noise_w = _CANCELLATION * abs(problem.majorize(anchor, replace(exact, least_widths=1))[0])
    stretched = partial(_stretched, problem.constraints, anchor, other)

    def fail(fault: str) -> NoReturn:
        raise AssertionError(f"{fault}\n  in {problem!r}\n  anchored at {anchor}")

    def objective(point: Point) -> float:
        return problem.majorize(point, exact)[0]

    def bound(at: Point, point: Point) -> tuple[float, float]:
        """The bound taken at `at`, and how much of it may be rounding error."""
        height, subproblem = problem.majorize(at, majorizer)
        here, there = subproblem.cost(at), subproblem.cost(point)
        logs = subproblem.quantizer_weights[1].sum()
        return height + there - here, _ROUNDING * (abs(height) + abs(here) + abs(there) + logs)

    (height, slack), value = bound(anchor, anchor), objective(anchor)
    if not abs(height - value) <= slack + noise_w + 1e-9 * abs(value):
        fail(f"not tight: the bound is {height - value:.3g} W off an objective of {value:.9g} W")
    if not (problem.majorize(anchor, majorizer)[1].beam_weights > 0).all():
        fail("not positive: a beam weight is zero or less")

    for point in (other, *(stretched(step) for step in (-1, -0.03, 0.03, 1))):
        (above, slack), below = bound(anchor, point), objective(point)
        if not below <= above + slack + noise_w:
            fail(f"not an upper bound: {below - above:.3g} W short of {below:.9g} W at {point}")

    misses = []
    for step in (1e-3, 1e-5, 1e-7):  # one of them is short enough for a sharp bend
        ahead, behind = stretched(step), stretched(-step)
        (high, slack), (low, _) = bound(anchor, ahead), bound(anchor, behind)
        rise = objective(ahead) - objective(behind)
        misses.append(abs(high - low - rise) - 1e-4 * abs(rise) - 1e-2 * slack - noise_w)
    if not min(misses) <= 0:
        fail("not the same gradient: the bound and the objective part ways at the anchor")

    above, slack = bound(anchor, other)
    nudged = bound(stretched(1e-11), other)[0]
    if not abs(nudged - above) <= 1e7 * slack + noise_w:
        fail(
            f"not continuous: a nudge takes the bound from {above:.9g} to {nudged:.9g} W at {other}"
        )


def _stretched(constraints: Constraints, point: Point, guide: Point, step: float) -> Point:
    """`point` with each variable grown or shrunk, in a direction that `guide` picks."""
    coefficients = point.coefficients * np.exp(step * np.cos(np.angle(guide.coefficients)))
    noise_w, guide_w = (constraints.noise_w(each)[constraints.quantized] for each in (point, guide))
    signs = np.where(guide_w > noise_w, 1, -1)
    return Point(coefficients, constraints.by_antenna(noise_w * np.exp(step * signs)))
