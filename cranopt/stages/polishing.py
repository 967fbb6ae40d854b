"""The best beams on a fixed support, at true cost."""

import numpy as np

from cranopt._arrays import Floats, Mask
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation, Point, Problem
from cranopt.mm.driver import MAX_ITERATIONS, minimize
from cranopt.stages.run import Beams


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
    problem: Problem, support: Mask, backend: Backend, start: Beams | None = None
) -> Evaluation | None:
    """On a (served users, antennas) support; None if that cannot meet the targets."""
    narrow = problem._within(support)
    one_step = not (len(narrow.constraints.quantized) or narrow.lowered.objective.loads.bent)
    trace = minimize(
        narrow,
        majorizer=Settled(),
        backend=backend,
        max_iterations=1 if one_step else MAX_ITERATIONS,
        tolerance=1e-7,
        start=None if one_step or start is None else point_of(narrow, start),
    )
    return None if trace.point is None else Evaluation._at(narrow, trace.point)


def beams_of(evaluation: Evaluation) -> Beams:
    return evaluation.beamformers, evaluation._noise_w


def point_of(problem: Problem, beams: Beams) -> Point:
    """A start from these beams. A sleeping antenna is nearly silent, so that it can wake."""
    beamformers, noise_w = beams
    noise_w = np.where(noise_w > 0, noise_w, 1e-6 * noise_w.max() + 1e-30)
    return problem.constraints.point(beamformers[:, problem.served], noise_w)


def support_of(problem: Problem, beams: Beams) -> Mask:
    """The entries that these beams use."""
    return np.asarray(beams[0][:, problem.served].T != 0)
