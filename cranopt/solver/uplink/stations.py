"""Which stations stay awake for both directions: simulated annealing over their sets."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, sums
from cranopt._base.deadline import Progress
from cranopt.ir.evaluation import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.lowering import restated
from cranopt.solver.pipeline import beams_of
from cranopt.solver.plan import Plan
from cranopt.solver.request import Request
from cranopt.solver.search.supports import drop_weakest
from cranopt.solver.uplink.pricing import PINS, pins
from cranopt.solver.uplink.reach import may_wake
from cranopt.solver.uplink.virtual import Heard, VirtualDownlink, quickly

_TRIALS = 150  # at effort 1. Most cost next to nothing, since a user is then out of reach
_SOLVES = 60  # runs of MM steps for either direction, on up to 400 links
_TEMPERATURE = 0.3  # at first, of what a typical station costs
_MOVES = (1, 0), (1, 1), (1, 1), (2, 1), (0, 1), (1, 2)  # how many close, and how many open


class Joint(NamedTuple):
    up: Heard
    down: Evaluation  # with the uplink's stations awake

    @property
    def rank(self) -> tuple[float, float]:
        return self.down.excess, self.down.total_power_w + self.up.total_w


class StationSearch:
    def __init__(self, down: LoweredProblem, virtual: VirtualDownlink, request: Request) -> None:
        self._down = down
        self._virtual = virtual
        self._request = request
        self.usable = may_wake(down)
        self._wake_w = down.objective.switching_w(np.zeros(len(self.usable), bool))
        self._strength = np.minimum(virtual.reach, 1e3) ** 0.5 * self.usable
        self._known: dict[bytes, Joint | None] = {}
        self._uplinks: dict[bytes, Heard | None] = {}
        self._downlinks = 0

    @property
    def _solves(self) -> int:
        return self._downlinks + self._virtual.solves

    def best(self, starts: Iterable[Plan]) -> Joint | None:
        """From the stations of these plans, and those that the uplink needs beside them."""
        found = (joint for plan in starts for joint in self._from(plan))
        best = min(filter(None, found), key=_rank, default=None)
        if best is None:
            return None
        best = drop_weakest(best, self._weakest, self._without, failures=6)
        request = self._request
        effort = min(request.effort, 1e6) * request.method.searches
        solves = effort * _SOLVES / max(len(self._down.link_index) / 400, 1) ** 0.7
        rng = np.random.default_rng([request.seed, 4])
        now = best
        unit_w = float(np.median(self._wake_w[best.down.active]))
        before = self._solves
        for trial in range(math.ceil(effort * _TRIALS)):
            done = max(trial / (effort * _TRIALS), (self._solves - before) / solves)
            if done >= 1 or request.deadline.report(Progress("search", done)):
                break
            allowance_w = _TEMPERATURE * unit_w * (1 - done) * rng.exponential()
            other = self._on(self._moved(now, rng))
            if other is not None and other.rank < (now.rank[0], now.rank[1] + allowance_w):
                now = other
                best = min(best, other, key=_rank)
        return best

    def _from(self, plan: Plan) -> Iterator[Joint | None]:
        assert plan.active is not None
        beams = beams_of(plan, self._down)
        awake = self._woken(plan.active & self.usable)
        yield None if awake is None else self._on(awake)
        for up in (
            plan.uplink and self._virtual.of_plan(plan.uplink),
            None if awake is None else self._heard(awake),
        ):
            if up and (down := Evaluation(_pinned(self._down, up.stations), beams)).meets_targets:
                yield Joint(up, down)

    def _woken(self, awake: Mask) -> Mask | None:
        """Wake the strongest sleeping station of whoever is worst off, until all are heard."""
        virtual = self._virtual
        while self._heard(awake) is None:
            spare = virtual.reach * (self.usable & ~awake)
            if not spare.any():
                return None
            need = 1 / (virtual.reach @ awake + 1e-100)
            if need.max() <= 1 and (best := virtual.at_best(awake)) is not None:
                need = best.load[virtual.problem.served]
            is_short = (need >= min(need[spare.any(1)].max(), 1)) & spare.any(1)
            gains = spare / (virtual.reach @ awake + spare.max(1))[:, None].clip(1e-100)
            awake[gains[is_short].sum(0).argmax()] = True
        return awake

    def _weakest(self, at: Joint, needed: set[int]) -> list[int]:
        use = self._use(at)
        awake = np.flatnonzero(use > 0)
        order = [int(each) for each in awake[np.argsort(use[awake], kind="stable")]]
        return [station for station in order if station not in needed][: 1 + len(order) // 10]

    def _without(self, at: Joint, batch: list[int]) -> Joint | None:
        awake = at.down.active.copy()
        awake[batch] = False
        found = self._on(awake)
        return found if found is not None and found.rank < at.rank else None

    def _use(self, at: Joint) -> Floats:
        """(stations,) the users' worth of beams and combiners that each has."""
        use = np.zeros(len(self.usable))
        for each in (at.down, at.up.at):
            powers = abs(each.beams.beamformers) ** 2
            shares = (powers / (powers.sum(0) + 1e-300)).sum(1)
            use += sums(each.problem.constraints.antenna_station, shares, len(use))
        return np.asarray(use * ~self._down.settled.anchored)

    def _moved(self, at: Joint, rng: np.random.Generator) -> Mask:
        """Little used stations close, and those that their users hear best open."""
        awake, use = at.down.active.copy(), self._use(at)
        closing, opening = _MOVES[rng.integers(len(_MOVES))]
        closed = _drawn((use > 0) / (use + 0.5), closing, rng)
        heard = self._strength @ awake + 1e-100
        needs = self._strength[:, closed].sum(1) / heard + 0.05
        awake[_drawn((needs / heard @ self._strength) ** 2 * ~awake, opening, rng)] = True
        awake[closed] = False
        return awake

    def _heard(self, awake: Mask) -> Heard | None:
        if (key := awake.tobytes()) not in self._uplinks:
            self._uplinks[key] = self._virtual.on(awake)
        return self._uplinks[key]

    def _on(self, awake: Mask) -> Joint | None:
        if (key := awake.tobytes()) not in self._known:
            self._known[key] = None
            is_covered = self._down.constraints.links[:, awake].any(1).all()
            if is_covered and (up := self._heard(awake)) is not None:
                self._downlinks += 1
                down = quickly(_pinned(self._down, up.stations), awake, self._request)
                self._known[key] = None if down is None else Joint(up, down)
        return self._known[key]


def _pinned(problem: LoweredProblem, stations: Mask) -> LoweredProblem:
    caps = {**problem.caps, PINS: pins(problem.network, stations)}
    return restated(problem, caps, problem.costs)


def _rank(joint: Joint) -> tuple[float, float]:
    return joint.rank


def _drawn(odds: Floats, count: int, rng: np.random.Generator) -> Ints:
    count = min(count, int(np.count_nonzero(odds / (odds.sum() + 1e-300))))
    if not count:
        return np.zeros(0, np.int64)
    return rng.choice(len(odds), count, replace=False, p=odds / odds.sum())
