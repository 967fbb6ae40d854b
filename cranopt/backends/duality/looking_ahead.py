"""Several MM steps in one call, since on a small network Python takes a quarter of each.

These are the kernels that the driver would call, in its order. It still judges every step.
"""

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._jit.bundles import Complexes2, Floats2
from cranopt._jit.compiling import exported
from cranopt._jit.lanes import fill
from cranopt.backends.duality.solving import TRIALS, solve
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace
from cranopt.ir import Point, Subproblem
from cranopt.ir.compiled import CompiledBound, Ledger, Reweighting, reweight, tally
from cranopt.ir.measure import EXACT, Step

_MOST_STEPS = 32


@exported
def _take_steps(
    work: Workspace,
    ledger: Ledger,
    model: Reweighting,
    beam_weights: Floats,
    noise_weights: Floats,
    beams: Complexes2,
    noise: Floats2,
    values: Floats,
    active: Ints,
    value: float,
    tolerance: float,
    passes: int,
) -> int:
    """Fill a row for each step, and return how many there are. The weights end as the next's."""
    for step in range(len(values)):
        for antenna in model.quantized:
            work.antennas.noise_weight[antenna] = noise_weights[antenna]
        if solve(work, beam_weights, beams[step], TRIALS, passes) != SOLVED:
            return step
        fill(noise[step], work.antennas.noise)
        miss, active[step] = tally(ledger, beams[step], noise[step])
        if not miss <= EXACT:
            return step
        before = value
        passes = work.uplink.passes
        value = values[step] = reweight(model, ledger, beam_weights, noise_weights)
        if tolerance and before - value <= tolerance * abs(value):
            return step + 1
    return len(values)


def look_ahead(
    work: Workspace,
    passes: int,
    bound: CompiledBound,
    subproblem: Subproblem,
    value: float,
    most: int,
    tolerance: float,
) -> tuple[list[Step], Subproblem]:
    """The steps from `subproblem` on that need no second try or repair, and the one after them."""
    count = min(most, _MOST_STEPS)
    weights = subproblem.beam_weights.copy()
    by_noise = np.zeros(0) if subproblem.noise_weights is None else subproblem.noise_weights.copy()
    beams = np.empty((count, len(weights)), complex)
    noise = np.empty((count, len(by_noise)))
    values = np.empty(count)
    active = np.empty(count, np.int64)
    rows = beams, noise, values, active
    taken = _take_steps(
        work, bound.ledger, bound.model, weights, by_noise, *rows, value, tolerance, passes
    )
    points = map(Point, beams, noise) if len(by_noise) else map(Point, beams)
    steps = list(zip(points, values[:taken].tolist(), active.tolist(), strict=False))
    return steps, bound.subproblem(weights, by_noise)
