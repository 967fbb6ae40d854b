"""One convex problem on many channels, in one call."""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._jit.bundles import Complexes2, GivenComplexes2, GivenFloats, GivenInts
from cranopt._jit.compiling import exported
from cranopt._jit.lanes import clear
from cranopt.backends.duality.interrupting import brief_passes
from cranopt.backends.duality.solving import TRIALS, solve
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace, load_network, workspace_for
from cranopt.ir.constraints import Constraints

_PASSES = 30  # that a typical solve takes at most


class DropSolver:
    """For plain cones and the stations' power limits. Each thread needs its own.

    Attributes:
        brief: how many drops take about a tenth of a second.
    """

    def __init__(self, constraints: Constraints, weights: Floats) -> None:
        self._constraints = constraints
        self._weights = weights
        self._work = workspace_for(constraints)
        self._passes = brief_passes(self._work)
        self.brief = self._passes // _PASSES

    def __call__(self, channels: Complexes) -> tuple[Complexes, Mask]:
        """(drops, entries) coefficients for channels with noise 1, and which were solved."""
        constraints = self._constraints
        coefficients = np.zeros((len(channels), len(self._weights)), complex)
        outcomes = np.zeros(len(channels), np.int64)
        _solve_each(
            self._work,
            channels.reshape(-1, constraints.antennas),
            constraints.sinr_targets,
            constraints.antenna_station,
            constraints.max_power_w,
            self._weights,
            self._passes,
            coefficients,
            outcomes,
        )
        return coefficients, outcomes == SOLVED


@exported
def _solve_each(
    work: Workspace,
    channels: GivenComplexes2,
    targets: GivenFloats,
    owner: GivenInts,
    limits: GivenFloats,
    weights: GivenFloats,
    passes: int,
    coefficients: Complexes2,
    outcomes: Ints,
) -> None:
    """Each starts cold, so that no answer depends on the drop before it."""
    users = len(targets)
    for drop in range(len(outcomes)):
        load_network(work, channels[drop * users : (drop + 1) * users], targets, owner, limits)
        clear(work.uplink.multiplier)
        clear(work.prices.price)
        clear(work.beams.grams.share)
        work.solved = 0
        outcomes[drop] = solve(work, weights, coefficients[drop], TRIALS, passes)
