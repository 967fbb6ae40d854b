"""From a smoothed optimum to exact zeros: choose a support, and re-solve on it at true cost."""

from collections.abc import Iterator

import numpy as np

from cranopt._base.arrays import Mask
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation
from cranopt.ir.bound import Majorizer
from cranopt.ir.evaluation import best_of, rank
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.driver import descend
from cranopt.solver.polishing import is_one_step, polish

_SHARES = (1e-3, 1e-4, 1e-6, 1e-9, 1e-14)  # of the user's beam power
_SCREENING_STEPS = 6
_FADED, _TIE = 1e-4, 1e-7  # shares of the highest rate, and of the total
_SIGNAL_RATIOS = (0.3, 0.03, 1e-3, 1e-6, 0.0)  # of the antenna's quantisation noise


def reweight_and_round(
    problem: LoweredProblem,
    start: Evaluation | None,
    majorizer: Majorizer,
    backend: Backend,
    steps: int,
    tolerance: float,
    *,
    finish: bool = True,
) -> Evaluation | None:
    """A few MM steps, and their rounding. Without `finish` its last digits are left for later."""
    point = None if start is None else problem.point_of(start.beams)
    if (point := descend(problem, majorizer, backend, steps, tolerance, point).point) is None:
        return None
    return (round_off if finish else screened)(problem, Evaluation.at(problem, point), backend)


def round_off(problem: LoweredProblem, raw: Evaluation, backend: Backend) -> Evaluation:
    """The best rounding of beams that meet the targets, which may be those beams themselves."""
    return finished(problem, best_of(screened(problem, raw, backend), raw) or raw, backend)


def finished(problem: LoweredProblem, best: Evaluation, backend: Backend) -> Evaluation:
    if is_one_step(problem):
        return best
    beams = best.beams
    best = best_of(polish(problem, problem.support_of(beams), backend, beams), best) or best
    if not problem.constraints.has_shares:
        return best
    # A stream that has faded on the way costs next to nothing, so a tie must remove it.
    support = problem.support_of(best.beams)
    fewer = support & _unfaded(problem, best, _FADED)[:, None]
    if (fewer == support).all() or not (found := polish(problem, fewer, backend, best.beams)):
        return best
    return found if rank(found) <= (best.excess, best.score + _TIE * abs(best.score)) else best


def screened(problem: LoweredProblem, raw: Evaluation, backend: Backend) -> Evaluation | None:
    """Try ever larger supports, with a few steps on each, until one costs more than the last."""
    best, last = None, None
    for support in _supports(problem, raw):
        if last is not None and (support == last).all():
            continue
        last, found = support, polish(problem, support, backend, raw.beams, _SCREENING_STEPS)
        if best is not None and found is not None and rank(found) > rank(best):
            break
        best = found or best
    return best


def _supports(problem: LoweredProblem, raw: Evaluation) -> Iterator[Mask]:
    """Links that carry data or are counted go when weak, and so do antennas with quantisers."""
    constraints, network = problem.constraints, problem.network
    owner, quantized = constraints.antenna_station, constraints.quantized
    powers = abs(raw.beams.beamformers[:, problem.served].T) ** 2
    shares = powers / (powers.sum(1, keepdims=True) + 1e-300)
    link_shares = np.add.reduceat(
        shares, np.cumsum(network.columns_per_station) - network.columns_per_station, axis=1
    )
    free = problem.strategy.quantizes and not problem.counts_links
    unshared = ~raw.shared_links[problem.served][:, owner]
    resolved, loudest = np.expm1(raw.nats) / problem.bound.gap, (shares * unshared).max(0)
    has_choice = constraints.is_convex or problem.support_matters
    for share, ratio in zip(_SHARES, _SIGNAL_RATIOS, strict=True):
        streams = _unfaded(problem, raw, 2 * share)[:, None]
        if problem.strategy.fixed or not has_choice:
            yield constraints.allowed & streams
            continue
        support = constraints.allowed & ((link_shares > share)[:, owner] | (free & unshared))
        support[:, quantized] &= (((resolved > ratio) & (loudest > share)) | ~unshared)[
            :, quantized
        ]
        yield support & streams
    yield constraints.allowed & _unfaded(problem, raw, 0.0)[:, None]


def _unfaded(problem: LoweredProblem, at: Evaluation, share: float) -> Mask:
    """(served streams,) those that are sent and either needed or above a share of the top rate."""
    if problem.streams is None:
        return np.ones(len(problem.served), bool)
    is_needed = (problem.target_mbps > 0) | problem.streams.table.is_probe
    is_kept = is_needed | (at.carried_mbps >= share * at.carried_mbps.max())
    return np.asarray((is_kept & at.beams.beamformers.any(0))[problem.served])
