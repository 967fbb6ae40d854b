"""The best beams on a fixed support, at true cost."""

from dataclasses import replace

import numpy as np

from cranopt import _clock as clock
from cranopt._arrays import Floats, Mask
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation, Point, Problem, signals
from cranopt.ir.evaluation import best_of
from cranopt.ir.objective import LEAST_W_PER_MBPS
from cranopt.methods.routing import routed
from cranopt.methods.run import Beams
from cranopt.mm.driver import MAX_ITERATIONS, minimize

_LINEARIZATIONS = 6
_FINELY = 100  # users, past which steps are too dear to spend on the seventh digit


class Settled:
    """A majorizer for a fixed support, where every step is on and costs the same at any power."""

    station_tau_w = link_tau_w = 1.0

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return np.ones(len(power_w))

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        return np.ones(len(anchor_w)), np.zeros(len(anchor_w))


def native() -> Backend:
    """The duality backend, which loads compiled code only when it is asked for."""
    return registry.resolve("duality")


def polish(
    problem: Problem,
    support: Mask,
    backend: Backend,
    start: Beams | None = None,
    steps: int = MAX_ITERATIONS,
) -> Evaluation | None:
    """On a (served users, antennas) support; None if that cannot meet the targets in time."""
    if clock.beat():
        return None
    narrow = problem._within(support)
    if problem.variables.routable:
        assert start is not None
        like = Evaluation(problem, *start)
        if (
            fixed := routed(
                narrow, like, like.shared_links if start.shared is None else start.shared
            )
        ) is None:
            return None
        narrow = fixed
    best = _descend(narrow, backend, start, steps)
    return _follow_curves(narrow, backend, best) if best and _hull_misleads(narrow) else best


def is_one_step(problem: Problem) -> bool:
    """Whether the problem on a fixed support is convex as it stands."""
    constraints = problem.constraints
    return not (
        len(constraints.quantized) or problem.lowered.objective.loads.bent or constraints.band
    )


def _descend(
    problem: Problem, backend: Backend, start: Beams | None, steps: int = MAX_ITERATIONS
) -> Evaluation | None:
    one_step = is_one_step(problem)
    trace = minimize(
        problem,
        majorizer=Settled(),
        backend=backend,
        max_iterations=1 if one_step else steps,
        tolerance=1e-7 * max(problem.constraints.users / _FINELY, 1) ** 3,
        start=None if one_step or start is None else point_of(problem, start),
    )
    return None if trace.point is None else Evaluation._at(problem, trace.point)


def _hull_misleads(problem: Problem) -> bool:
    """Whether MM has seen the quantisers' rates through a hull that is not their true cost."""
    parts = problem.lowered.objective.curved if len(problem.constraints.quantized) else ()
    return any(part.counts.backhaul.nnz and not part.curves.is_concave for part in parts)


def _follow_curves(problem: Problem, backend: Backend, at: Evaluation) -> Evaluation:
    """Price the rates at the true curves' local slopes, in damped steps, and keep the best."""
    objective, best, slopes = problem.lowered.objective, at, None
    for _ in range(_LINEARIZATIONS):
        local = np.full(len(objective.per_mbps), LEAST_W_PER_MBPS)
        for _, counts, curves, _ in objective.curved:
            values = at._counted(counts)
            rise = curves.watts(1.1 * values) - curves.watts(0.9 * values)
            local += (rise / (0.2 * values + 1e-100)) @ counts.backhaul
        slopes = local if slopes is None else np.sqrt(slopes * local)
        lines = replace(objective, curved=(), per_mbps=objective.per_mbps + slopes)
        straight = replace(problem, lowered=problem.lowered._replace(objective=lines))
        if (found := _descend(straight, backend, beams_of(at))) is None:
            break
        at, best = found, best_of(best, found) or best
    return best


def beams_of(evaluation: Evaluation) -> Beams:
    return Beams(evaluation._beams, evaluation._noise, evaluation.shared_links)


def point_of(problem: Problem, beams: Beams) -> Point:
    """A start from these beams. A sleeping antenna is nearly silent, so that it can wake."""
    noise_w = signals.variances(beams.noise)
    scale_w = noise_w.max() or 1e-6 * signals.signal_w(beams.beamformers).max()
    faint_w = np.where(noise_w > 0, 0.0, 1e-6 * scale_w + 1e-30)
    noise = beams.noise + (faint_w if beams.noise.ndim == 1 else np.diag(faint_w))
    return problem.constraints.point(beams.beamformers[:, problem.served], noise)


def support_of(problem: Problem, beams: Beams) -> Mask:
    """The entries that these beams use. A user may move to any subband whose quantiser is fed."""
    used, band = np.asarray(beams[0][:, problem.served].T != 0), problem.constraints.band
    if not band:
        return used
    support = np.repeat(band.apart(used).any(0), band.subbands, axis=1)
    return support & used.any(0) if len(problem.variables.quantizers) else support
