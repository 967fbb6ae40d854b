"""The search in one slot: annealing that switches one cell, or swaps two that overlap.

A load past an *aim* is penalised by its square. The aim starts well below the cell's limit and
rises towards it, so the sleeps that take least of the scarce room are chosen first. A cell's
penalty also grows while it is overloaded. A descent then ends within the limits.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt.operation.shutdown import kernels, moves
from cranopt.operation.shutdown.loads import LoadModel

# Temperatures and penalties are in units of the watts that a cell saves asleep.
_TEMPERATURES = 0.1, 0.03  # at the start and at the end
_PENALTY_AT_LIMIT = 0.5
_HARD_PENALTY = 1e4
_GROWTH = 1.7
_DECAY = 0.85
_AIMS = 0.6, 0.1  # below the limit, as shares of the room above the counter
_ROOM = 0.03, 0.15  # the least and the most that counts
_MARGIN = 5e-5  # of load, for the tolerances of both models
_TOLERANCE = 2e-5
_ROUGHLY = 0.01
_PLAINLY = 0.05
_HOPELESS = 10  # cells plainly past their limits, which more sleep will not all relieve
_MOST_ITERATIONS = 60
_MOST_DESCENTS = 12
_RENEW_EVERY = 3  # sweeps or iterations, for the derivatives and the far cells
_PASSES = 4


class Found(NamedTuple):
    """`total_w` is what the awake cells draw above their sleep, with their switches."""

    total_w: float
    awake: Mask
    load: Floats


class Slot:
    """The compiled model, calibrated to one slot's counters."""

    def __init__(
        self, model: LoadModel, links: kernels.Links, counted: Floats, limit: Floats
    ) -> None:
        self._model = model
        self._links = links
        self._counted = counted
        self._state = state = kernels.new_state(links)
        self._unit_w = float(np.median(links.awake_w[:, 0]) + 0.01 * links.awake_w.max()) or 1.0
        self._room = np.clip(limit - counted, *_ROOM)
        state.awake[:] = True
        state.limit[:] = np.maximum(limit - _MARGIN, counted)
        state.load[:] = counted
        state.demand[:] = links.weight
        kernels.assign(links, state)
        self._hear_far()
        kernels.measure(links, state)
        state.demand[:] *= counted[links.home] / state.needed[links.home]
        state.kept[:] = counted * (model.area == 0)

    def hopeful(self, choices: Mask) -> Iterator[Found]:
        """Of these sets of ever fewer awake cells, those that may keep the limits."""
        for awake in choices:
            if (found := self._estimate(awake)) is not None:
                yield found
            elif (self._state.load > self._state.limit + _PLAINLY).sum() > _HOPELESS:
                return

    def _estimate(self, awake: Mask) -> Found | None:
        """Roughly the loads with these cells awake, or None once they are clearly past a limit."""
        state = self._state
        state.awake[:] = awake
        kernels.assign(self._links, state)
        if (state.lost > self._links.may_lose + 1e-9).any():
            return None
        for count in range(_MOST_ITERATIONS):
            if count % _RENEW_EVERY == 0:
                self._hear_far()
            step = kernels.iterate(self._links, state, 0)
            if (state.load - state.limit).max() > _ROUGHLY + 3 * step:
                return None
            if step < _ROUGHLY / 4:
                break
        return self._found()

    def start(self, awake: Mask, waking_w: Floats | float = 0.0) -> Found | None:
        """Go to these cells, and say what they draw if they keep the limits.

        `waking_w` is how much more each one's switches cost if it is awake.
        """
        self._state.awake[:] = awake
        self._state.waking_w[:] = waking_w
        kernels.assign(self._links, self._state)
        self._settle(_ROUGHLY, passes=0)
        kernels.differentiate(self._links, self._state)
        self._settle(_ROUGHLY / 10)
        return self._better(None)

    def anneal(
        self, free: Mask, stages: Iterable[float], rng: np.random.Generator, best: Found | None
    ) -> Found | None:
        """One sweep over the `free` cells for each stage, from 0 to 1. The best within limits."""
        state = self._state
        cells = np.flatnonzero(free).astype(np.int64)
        weight = np.ones(len(free))
        state.penalty_w[:] = 0
        for count, stage in enumerate(stages, 1):
            below = self._room * _between(*_AIMS, stage)
            state.aim[:] = state.limit - below
            state.stiffness_w[:] = _PENALTY_AT_LIMIT * self._unit_w * weight / below**2
            temperature_w = self._unit_w * _between(*_TEMPERATURES, stage)
            allowance_w = temperature_w * rng.logistic(size=len(cells))
            rng.shuffle(cells)
            moves.sweep(self._links, state, cells, self._partners(cells, free, rng), allowance_w)

            if count % _RENEW_EVERY == 0:
                self._hear_far()
            kernels.iterate(self._links, state, _PASSES)
            if count % _RENEW_EVERY == 1:
                kernels.differentiate(self._links, state)
            weight *= np.where(state.load > state.limit, _GROWTH, _DECAY)
            np.clip(weight, 1 / _HARD_PENALTY, _HARD_PENALTY, out=weight)
            best = self._better(best)
        return self.descend(free, rng, best)

    def descend(self, free: Mask, rng: np.random.Generator, best: Found | None) -> Found | None:
        """Wake cells until the limits hold, and put to sleep any that can then."""
        state = self._state
        state.stiffness_w[:] = 0
        state.penalty_w[:] = _HARD_PENALTY * self._unit_w
        free = free.copy()
        for count in range(_MOST_DESCENTS):
            self._settle(10 * _TOLERANCE)
            best = self._better(best)
            if count % _RENEW_EVERY == 0:
                kernels.differentiate(self._links, state)
            if count >= _MOST_DESCENTS // 4:
                free &= ~state.awake  # an error of estimate could otherwise make it cycle
            cells = rng.permutation(np.flatnonzero(free).astype(np.int64))
            before = state.awake.copy()
            if not moves.sweep(self._links, state, cells, cells, np.zeros(len(cells))):
                break
            if count:
                free &= before | ~state.awake
        return self._better(best)

    def repaired(self, awake: Mask, true_load: Floats, rng: np.random.Generator) -> Found | None:
        """Wake cells, after lowering each limit by what this model misses of the true load."""
        self.start(awake)
        missed = np.maximum(true_load - self._state.load, 0)
        self._state.limit[:] = np.maximum(self._state.limit - missed - _MARGIN, self._counted)
        return self.descend(~awake, rng, None)

    def _partners(self, cells: Ints, free: Mask, rng: np.random.Generator) -> Ints:
        """For each of these a sleeping cell, drawn by its overlap; or else the cell itself."""
        partners = self._links.partner[cells]
        odds = self._links.overlap[cells] * (free & ~self._state.awake)[partners]
        drawn = (odds / rng.exponential(size=odds.shape)).argmax(1)
        return np.where(odds.any(1), partners[np.arange(len(cells)), drawn], cells)

    def _hear_far(self) -> None:
        self._state.load[:] *= self._state.awake
        total = self._model.total_heard(np.minimum(self._state.load, 1))
        kernels.hear_far(self._links, self._state, total)

    def _settle(self, tolerance: float, passes: int = _PASSES) -> bool:
        for _ in range(_MOST_ITERATIONS):
            self._hear_far()
            if kernels.iterate(self._links, self._state, passes) < tolerance:
                return True
        return False

    def _better(self, best: Found | None) -> Found | None:
        """The present state, if it keeps the limits and is better."""
        least_w = math.inf if best is None else best.total_w - 1e-4 * self._unit_w

        def is_better() -> bool:
            over = self._state.load > self._state.limit + _TOLERANCE
            return not over.any() and moves.total_w(self._links, self._state) < least_w

        return self._found() if is_better() and self._settle(_TOLERANCE) and is_better() else best

    def _found(self) -> Found:
        state = self._state
        return Found(moves.total_w(self._links, state), state.awake.copy(), state.load.copy())


def _between(first: float, last: float, stage: float) -> float:
    return float(first * (last / first) ** stage)
