"""Python's way into the solver for subbands: weights and rates in, coefficients out."""

import math
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt._base.deadline import out_of_time
from cranopt._jit.bundles import GivenFloats, GivenInts
from cranopt._jit.compiling import exported
from cranopt._jit.lanes import WIDTH, clear
from cranopt.backends.base import Solution
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.correlation import covariance_of
from cranopt.backends.duality.interrupting import ENDLESS, brief_passes, interruptibly
from cranopt.backends.duality.lagrangian import most_charged, noise_price
from cranopt.backends.duality.solving import SLACK, TOLERANCE, TRIALS, sort_slots
from cranopt.backends.duality.subbands import (
    MULTIPLIER,
    NATS,
    Subbands,
    descend,
    part_of,
    solve_fixed,
    tied,
)
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import (
    Workspace,
    allocate,
    check_room,
    receivers_of,
    workspace_for,
)
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.noise import joined

_LEAST_GAIN = 3e-6
_STILL_WEAK = 100  # times the interference term beside a slot's weight
_TYPICAL_PASSES = 20  # over each subband, in one call


class CompiledSplitter:
    """The fast copy of `PlainSplitter`, which also knows the prices of the limits that bind."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        count = constraints.band.subbands
        first = replace(constraints.subband(0), max_signal_ratio=None)
        self._head = allocate(first, receivers_of(first), 1)
        parts = list[Workspace]()
        for subband in range(count):
            parts.append(workspace_for(constraints.subband(subband)))
            check_room(parts[-1], count)
        self._parts = parts
        self._subbands = tied(constraints, parts)
        subband_of = constraints.entry_antenna % count
        self._entries = np.argsort(subband_of, kind="stable")
        self._firsts = np.searchsorted(subband_of[self._entries], np.arange(count))
        self._is_brief = brief_passes(parts[0]) > _TYPICAL_PASSES * count

    def __call__(
        self, subproblem: Subproblem, allocation: Floats, steps: int
    ) -> tuple[Solution, Floats]:
        constraints = self._constraints
        head = self._head
        state = self._subbands.state
        prices = head.prices
        users = constraints.users
        prices.limit[:], prices.cost[:], prices.curvature[:], prices.knee[:] = subproblem.budgets
        state[NATS, :, :users] = allocation.T
        quantizers = np.zeros((2, constraints.antennas))
        quantizers[:, constraints.quantized] = subproblem.quantizer_weights
        coefficients = np.zeros(len(self._entries), complex)
        noise = np.zeros(constraints.antennas)
        weights = np.asarray(subproblem.beam_weights, float)[self._entries]

        def call() -> int:
            _weigh(head, self._subbands, self._firsts, weights, *quantizers)
            heaviest = max(weights.max(), quantizers[0].max())
            outcome = _solve(head, self._subbands, heaviest, steps)
            if outcome == SOLVED and _recouple(head, self._subbands):
                return _solve(head, self._subbands, heaviest, steps)
            return outcome

        head.uplink.passes = ENDLESS
        if (call() if self._is_brief else interruptibly(head, call, out_of_time)) != SOLVED:
            state[MULTIPLIER] = prices.price[:] = 0.0
            if head.solved:  # which left out the couplings of weak slots
                head.solved = 0
                return self(subproblem, allocation, steps)
            return Solution("failed", message="the rate allocation cannot be met"), allocation
        head.solved = 1
        _read(head, self._subbands, self._firsts, self._entries, coefficients, noise)
        point = Point(coefficients, noise if len(constraints.quantized) else None)
        if constraints.correlated:
            point = Point(coefficients, joined(np.stack([*map(covariance_of, self._parts)])))
        multipliers = state[MULTIPLIER, :, :users].sum(0)
        return Solution("solved", point, "", multipliers), state[NATS, :, :users].T.copy()


@exported
def _weigh(
    head: Workspace,
    subbands: Subbands,
    firsts: GivenInts,
    weights: GivenFloats,
    noise_weights: GivenFloats,
    log_weights: GivenFloats,
) -> None:
    count = len(firsts)
    for subband in range(count):
        part = part_of(head, subbands, subband)
        clusters = part.clusters
        antennas = part.antennas
        for user in range(len(clusters.size)):
            for slot in range(clusters.size[user]):
                clusters.weight[user, slot] = weights[firsts[subband] + clusters.entry[user, slot]]
        for antenna in range(len(antennas.noise)):
            antennas.noise_weight[antenna] = noise_weights[antenna * count + subband]
            antennas.log_weight[antenna] = log_weights[antenna * count + subband]
        if head.solved and clusters.cross.shape[1] == clusters.antenna.shape[1]:
            sort_slots(part)
        elif not head.solved:
            gather(clusters)
            clear(clusters.weak)


@exported
def _solve(head: Workspace, subbands: Subbands, heaviest: float, steps: int) -> int:
    ceiling = most_charged(head.prices)
    for station in range(len(head.prices.first) - 1):
        ceiling += heaviest * head.prices.limit[station]
    outcome, value = solve_fixed(head, subbands, ceiling * (1 + 1e-6), TOLERANCE, SLACK, TRIALS)
    if outcome == SOLVED:
        accuracy = _LEAST_GAIN, TOLERANCE, SLACK, TRIALS
        outcome, _ = descend(head, subbands, value, math.inf, steps, accuracy)
    return outcome


@exported
def _recouple(head: Workspace, subbands: Subbands) -> bool:
    """Where the multipliers have outgrown a slot that was taken as weak, take none as weak."""
    outgrown = False
    for subband in range(len(subbands.address)):
        part = part_of(head, subbands, subband)
        clusters = part.clusters
        crowding = part.antennas.crowding
        for antenna in range(len(crowding)):
            crowding[antenna] = _STILL_WEAK * noise_price(
                part.antennas, antenna, part.uplink.multiplier
            )
        for user in range(len(clusters.size)):
            block = user // WIDTH
            for slot in range(clusters.depth[block] - clusters.weak[block], clusters.size[user]):
                if clusters.weight[user, slot] < crowding[clusters.antenna[user, slot]]:
                    clusters.weak[block] = 0
                    outgrown = True
    return outgrown


@exported
def _read(
    head: Workspace,
    subbands: Subbands,
    firsts: GivenInts,
    entries: GivenInts,
    coefficients: Complexes,
    noise: Floats,
) -> None:
    """The weak beams of unused subbands stay zero."""
    for subband in range(len(firsts)):
        part = part_of(head, subbands, subband)
        clusters = part.clusters
        direction = part.beams.direction
        for antenna in range(len(part.antennas.noise)):
            noise[antenna * len(firsts) + subband] = part.antennas.noise[antenna]
        for user in range(len(clusters.size)):
            block = user // WIDTH
            lane = user % WIDTH
            scale = math.sqrt(part.uplink.interference[user])
            for slot in range(clusters.size[user] if subbands.state[NATS, subband, user] else 0):
                value = complex(direction[block, slot, lane], direction[block, slot, WIDTH + lane])
                coefficients[entries[firsts[subband] + clusters.entry[user, slot]]] = scale * value
