"""From a smoothed optimum to exact zeros: choose a support, and re-solve on it at true cost."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt import _clock as clock
from cranopt import _jit
from cranopt._arrays import Mask
from cranopt.backends.base import Backend, is_compiled
from cranopt.deadline import Progress
from cranopt.ir import Evaluation, Problem
from cranopt.ir.evaluation import best_of, rank
from cranopt.methods.polishing import beams_of, is_one_step, native, polish, support_of
from cranopt.methods.run import Run

_SHARES = (1e-3, 1e-4, 1e-6, 1e-9, 1e-14)  # of the user's beam power
_SCREENING_STEPS = 6
_LEAST_S = 0.1  # that the last steps get under any time limit
_SIGNAL_RATIOS = (0.3, 0.03, 1e-3, 1e-6, 0.0)  # of the antenna's quantisation noise


def obstacle(run: Run) -> str | None:
    return None if run.unrounded else "reweighting has not run"


def apply(run: Run) -> Run:
    """Round each end of the reweighting, and try a warm start's own support too."""
    problem, found = run.convex, list[Evaluation | None]()
    assert problem is not None
    if not problem.constraints.users:
        return replace(run, best=run.unrounded[0])
    run.request.watch.news = Progress("rounding", 0.0)
    for raw in run.unrounded:
        rounded = screened(problem, raw, run.backend)
        in_time = not run.request.watch.stop
        if rounded is None and in_time and not is_compiled(run.backend) and _jit.is_enabled():
            note = f"backend {run.backend.name!r} failed on every support, so 'duality' rounded"
            run, rounded = (
                replace(run.noting(note), backend=native()),
                screened(problem, raw, native()),
            )
        found += [rounded, raw]
    # The first start is finished in any case, so that a search is never worse than "mm".
    cold = best_of(*found[:2])
    if run.earlier is not None and not problem.variables.fixed:
        support = support_of(problem, run.earlier)
        support[~support.any(1)] = run.earlier[0].any(1)  # a new user takes what is awake
        found.insert(0, polish(problem, support, run.backend, run.earlier))
    best = best_of(*found)
    ends = [best] if best is cold or run.request.watch.deadline < math.inf else [best, cold]
    return replace(run, best=best_of(*(finished(run, end) for end in ends if end)))


def finished(run: Run, best: Evaluation) -> Evaluation:
    """With all the steps that its support takes, or those that a share of a time limit allows."""
    assert run.convex is not None
    watch = run.request.watch.share(1.0 if run.request.method == "mm" else 0.1)
    pulse, started = run.request.watch.overtime(_LEAST_S), clock.now()
    with clock.pulsing(lambda: pulse() or (watch.beat() and clock.now() > started + _LEAST_S)):
        return _finished(run.convex, best, run.backend)


def round_off(problem: Problem, raw: Evaluation, backend: Backend) -> Evaluation:
    """The best rounding of beams that meet the targets, which may be those beams themselves."""
    return _finished(problem, best_of(screened(problem, raw, backend), raw) or raw, backend)


def _finished(problem: Problem, best: Evaluation, backend: Backend) -> Evaluation:
    if is_one_step(problem):
        return best
    beams = beams_of(best)
    return best_of(polish(problem, support_of(problem, beams), backend, beams), best) or best


def screened(problem: Problem, raw: Evaluation, backend: Backend) -> Evaluation | None:
    """Try ever larger supports, with a few steps on each, until one costs more than the last."""
    best, last = None, None
    for support in _supports(problem, raw):
        if last is not None and (support == last).all():
            continue
        last, found = support, polish(problem, support, backend, beams_of(raw), _SCREENING_STEPS)
        if best is not None and found is not None and rank(found) > rank(best):
            break
        best = found or best
    return best


def _supports(problem: Problem, raw: Evaluation) -> Iterator[Mask]:
    """Links that carry data or are counted go when faint, and so do antennas with quantisers."""
    constraints, network = problem.constraints, problem.network
    owner, quantized = constraints.antenna_station, constraints.quantized
    powers = abs(raw._beams[:, problem.served].T) ** 2
    shares = powers / powers.sum(1, keepdims=True)
    link_shares = np.add.reduceat(
        shares, np.cumsum(network.columns_per_station) - network.columns_per_station, axis=1
    )
    free = ~problem.variables.shares_data(network) & (not problem._counts_links)
    coded = ~raw.shared_links[problem.served][:, owner]
    resolved, loudest = np.expm1(raw._nats) / problem._bound.gap, (shares * coded).max(0)
    for share, ratio in (
        () if problem.variables.fixed else zip(_SHARES, _SIGNAL_RATIOS, strict=True)
    ):
        support = constraints.allowed & ((link_shares > share)[:, owner] | (free[owner] & coded))
        support[:, quantized] &= (((resolved > ratio) & (loudest > share)) | ~coded)[:, quantized]
        yield support
    yield constraints.allowed
