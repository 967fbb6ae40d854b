"""From a smoothed optimum to exact zeros: choose a support, and re-solve on it at true cost."""

from collections.abc import Iterator

import numpy as np

from cranopt._arrays import Complexes, Floats, Mask
from cranopt.backends.base import Backend
from cranopt.ir import Point, Problem
from cranopt.ir.terms import TransmitPower
from cranopt.mm.design import Design, assess, best_of
from cranopt.mm.driver import MAX_ITERATIONS, minimize

_SHARES = (1e-3, 1e-4, 1e-6, 1e-9, 1e-14)  # of the user's beam power
_SIGNAL_RATIOS = (0.3, 0.03, 1e-3, 1e-6, 0.0)  # of the antenna's quantisation noise


class _Settled:
    """On a fixed support every step is on, and costs the same at any power."""

    station_tau_w = link_tau_w = 1.0

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return np.ones(len(power_w))

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        return np.ones(len(anchor_w)), np.zeros(len(anchor_w))


def polish(
    problem: Problem,
    support: Mask,
    backend: Backend | str,
    beamformers: Complexes | None = None,
    quantization_w: Floats | None = None,
) -> Design | None:
    """The best beams on a (users, antennas) support, or None if it cannot meet the targets."""
    narrow = problem._within(support)
    constraints = narrow.constraints
    curved = any(isinstance(term, TransmitPower) and term.curves.splines for term in problem.terms)
    start = None
    if beamformers is not None and (curved or constraints.compressed):
        start = constraints.point(beamformers, quantization_w)
    trace = minimize(
        narrow,
        majorizer=_Settled(),
        backend=backend,
        max_iterations=MAX_ITERATIONS if curved or constraints.compressed else 1,
        tolerance=1e-7,
        start=start,
    )
    return None if trace.point is None else assess(narrow, trace.point)


def support_of(problem: Problem, design: Design) -> Mask:
    """The (users, antennas) entries that come at no further fixed cost with `design`."""
    if problem.constraints.compressed:
        return np.broadcast_to(design.beamformers.any(1), problem.constraints.allowed.shape)
    return design.links[:, problem.constraints.antenna_station]


def round_off(problem: Problem, point: Point, backend: Backend | str) -> Design:
    """Try ever larger supports of a verified point, until one costs more than the last."""
    raw = assess(problem, point)
    best, last = None, None
    for support in _supports(problem, raw):
        if last is not None and (support == last).all():
            continue
        last = support
        design = polish(problem, support, backend, raw.beamformers, raw.quantization_w)
        if best is not None and design is not None and design.rank > best.rank:
            break
        best = design or best
    return best_of(best, raw) or raw


def _supports(problem: Problem, raw: Design) -> Iterator[Mask]:
    constraints, powers = problem.constraints, abs(raw.beamformers.T) ** 2
    shares = powers / powers.sum(1, keepdims=True)
    if not problem.fixed_links and raw.quantization_w is not None:
        for share, ratio in zip(_SHARES, _SIGNAL_RATIOS, strict=True):
            heard = powers.sum(0) > ratio * raw.quantization_w
            yield constraints.allowed & heard & (shares.max(0, initial=0) > share)
    elif not problem.fixed_links:
        starts = np.searchsorted(constraints.antenna_station, np.arange(constraints.stations))
        shares = np.add.reduceat(shares, starts, axis=1)
        for share in _SHARES:
            yield constraints.allowed & (shares > share)[:, constraints.antenna_station]
    yield constraints.allowed
