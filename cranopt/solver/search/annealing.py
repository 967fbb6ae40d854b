"""What the compiled annealers share: random numbers, a memo of costs, and screening solves.

A screening solve only has to rank supports. The best one is solved again in full.
"""

import math

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import inline, kernel
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.solving import TRIALS
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace
from cranopt.solver.search.schedule import EVALUATION

_PLACES = 2**16
TOLERANCE = 5e-2
SLACK = 1e-4
WARM_TRIALS = 24
TIGHTER = 1 - 2 * SLACK  # times a limit, which a screening solve then does not overshoot


class Random(Bundle):
    state: int


def seeded(rng: np.random.Generator) -> Random:
    return Random(int(rng.integers(2**62)))


@inline
def uniform(random: Random) -> float:
    """A draw from (0, 1): the top bits of a 64-bit linear congruential generator."""
    state = np.uint64(random.state) * np.uint64(6364136223846793005) + np.uint64(1)
    random.state = int(np.int64(state))
    return (((random.state >> 24) & (2**40 - 1)) + 0.5) / 2.0**40


@inline
def below(random: Random, count: int) -> int:
    """A whole number from 0 up to, but not including, `count`."""
    return int(uniform(random) * count)


@inline
def allowance(random: Random, temperature_w: float) -> float:
    """How far uphill the Metropolis rule lets the next move go."""
    return -temperature_w * math.log(uniform(random))


class Memo(Bundle):
    keys: Ints  # of supports, each the exclusive or of its parts' random keys
    floors: Floats  # what each of those costs at least


def empty_memo() -> Memo:
    return Memo(np.zeros(_PLACES, np.int64), np.zeros(_PLACES))


@inline
def recall(memo: Memo, key: int) -> float:
    """The least that a support is known to cost, or zero."""
    place = key & (_PLACES - 1)
    return memo.floors[place] if memo.keys[place] == key else 0.0


@inline
def remember(memo: Memo, key: int, floor: float) -> None:
    place = key & (_PLACES - 1)
    memo.keys[place] = key
    memo.floors[place] = floor


def tighten(work: Workspace) -> None:
    """Lower the budgets by more than a screening solve may overshoot them."""
    work.prices.limit[:] *= TIGHTER
    work.antennas.ratio[:] *= TIGHTER


@kernel
def surcharge(work: Workspace) -> int:
    """The budget that Newton steps on binding limits have used since the last call."""
    used, work.newton.rows = divmod(work.newton.rows, EVALUATION)
    return used


@kernel
def screen(work: Workspace, cutoff: float, cold: bool) -> bool:
    """Whether the clusters can meet the targets at a weighted power below `cutoff`."""
    outcome, _ = ascend(work, cutoff, TOLERANCE, SLACK, TRIALS if cold else WARM_TRIALS)
    return outcome == SOLVED
