"""A compiled search for a weighted sum rate, where only the stations' power limits bind.

Each trial starts from regularised zero forcing for some of the streams, and climbs to a local
optimum. A trial takes less time than one MM step.
"""

import math
from typing import NamedTuple

import numpy as np

from cranopt import _jit
from cranopt._base.arrays import Complexes, Floats, Mask, gaussian, sums
from cranopt._base.deadline import Deadline, Progress
from cranopt.ir import Constraints, Point
from cranopt.ir.lowered import LoweredProblem

_TRIALS = 14  # at effort 1 on a small problem, and as many for each stream that is left silent
_FEW_PRODUCTS, _MOST_PRODUCTS = 2**9, 2**17  # in one evaluation
_DRAWS = 3  # for each trial, of which some repeat an earlier choice of streams
_EVALUATIONS = 1500  # in one trial
_MEMORY = 9
_HIGHEST_SNR = 1e6  # above which the nulls are so narrow that a slow ascent looks like one at rest
_SLOW = 0.03  # of the highest rate, below which a stream is tried without
_WHISPER = 0.02  # the amplitude of a stream that is left out, from which it may yet grow


class _Optimum(NamedTuple):
    value: float
    coefficients: Complexes
    nats: Floats  # (streams,)

    def is_fast(self, least: float = _SLOW) -> Mask:
        return np.asarray(self.nats > least * self.nats.max())


def applies(problem: LoweredProblem) -> bool:
    constraints, goal = problem.constraints, problem.goal
    if goal is None or goal.terms or goal.field_names != {"rates_mbps"} or problem.user_mbps.any():
        return False
    is_wider = constraints.band or constraints.moments or problem.strategy.quantizes
    has_limits = constraints.caps or problem.sum_rows or problem.moving_caps
    if is_wider or has_limits or problem.support_matters or problem.strategy.fixed:
        return False
    receptions = constraints.all_receptions
    is_private = np.array_equal(receptions.stream, np.arange(constraints.users))
    is_rising = bool((goal.slopes(problem.network.users) >= 0).all())
    is_small = _products(problem) <= _MOST_PRODUCTS and _snr(constraints).max() <= _HIGHEST_SNR
    return is_private and is_rising and bool(is_small) and _jit.is_enabled()


def search(
    problem: LoweredProblem, rng: np.random.Generator, effort: float, deadline: Deadline
) -> Point | None:
    """The best local optimum; None if the first trial does not come to rest."""
    climber = _Climber(problem)
    leading, receptions = problem.constraints.channel, problem.constraints.all_receptions
    channel = receptions.channel[receptions.receiver]
    if (best := climber.climbed(leading, climber.worth > 0)) is None:
        return None
    share = min(math.sqrt(_FEW_PRODUCTS / _products(problem)), 1)
    silent = np.count_nonzero(~best.is_fast())
    trials = math.ceil(min(effort, 1e6) * _TRIALS * (1 + silent) * share)
    tried = {(climber.worth > 0).tobytes()}
    alone = np.arange(len(leading)) == climber.worth.argmax()
    for draw in range(_DRAWS * trials):
        if len(tried) > trials or deadline.report(Progress("search", len(tried) / trials)):
            break
        if (is_on := _changed(best, climber.worth, rng) if draw else alone).tobytes() in tried:
            continue
        tried.add(is_on.tobytes())
        rows = leading + 0.3 * (gaussian(rng, len(channel), 1, channel.shape[1]) @ channel)[:, 0]
        other = climber.climbed(rows, is_on)
        if other is not None and other.value > best.value:
            best = other
    best = climber.pruned(best)
    return Point(best.coefficients, shares=best.nats)


def _products(problem: LoweredProblem) -> int:
    """The complex products that one evaluation takes, roughly."""
    constraints = problem.constraints
    receivers, receive = constraints.all_receptions.channel.shape[:2]
    ports = int(receivers * receive)
    return len(constraints.entry_user) * ports + int(constraints.users * receive) ** 2


def _snr(constraints: Constraints) -> Floats:
    """(streams,) if each had all the power, and its stations added up without their phases."""
    antenna_w = constraints.max_power_w[constraints.antenna_station]
    return np.asarray((abs(constraints.channel) ** 2 * constraints.allowed) @ antenna_w)


def _changed(best: _Optimum, worth: Floats, rng: np.random.Generator) -> Mask:
    """The streams in use, after a slow one has left, a strong one has joined, or both."""
    is_on = best.is_fast()
    luck = rng.exponential(size=len(is_on))
    leaves, joins = [(1, 0), (0, 1), (1, 1), (2, 2)][rng.integers(4)]
    leaving = np.argsort(np.where(is_on, best.nats * luck, np.inf))[:leaves]
    joining = np.argsort(np.where(is_on, np.inf, -(worth**2) / luck))[:joins]
    is_on[leaving] = False
    is_on[joining] = True
    return is_on & (worth > 0)


class _Climber:
    """It keeps the kernel's arrays for one problem.

    Attributes:
        worth: (streams,) about what each would add to the goal if it were alone.
    """

    def __init__(self, problem: LoweredProblem) -> None:
        from cranopt._jit import arena
        from cranopt.solver.search import quasi_newton

        assert problem.goal is not None
        self._ascend = quasi_newton.ascend
        self._constraints = constraints = problem.constraints
        receptions, entries = constraints.all_receptions, len(constraints.entry_user)
        receivers, receive, antennas = receptions.channel.shape
        self._state = state = arena.zeros(
            quasi_newton.Ascent,
            antennas=antennas,
            ports=receivers * receive,
            receive=receive,
            streams=constraints.users,
            entries=entries,
            stations=constraints.stations,
            variables=2 * entries + constraints.stations,
            memory=_MEMORY,
        )
        weights = problem.goal.slopes(receivers)[receptions.receiver]
        state.channel[:] = receptions.channel.reshape(-1, antennas).T
        state.first_port[:] = receptions.receiver * receive
        state.hears[:] = (receptions.coherence != 0) & ~np.eye(constraints.users, dtype=bool)
        state.weight[:] = weights / (weights.max() or 1)
        state.snr_gap[:] = receptions.snr_gap[receptions.receiver]
        state.entry_stream[:] = constraints.entry_user
        state.entry_antenna[:] = constraints.entry_antenna
        state.entry_station[:] = constraints.entry_station
        state.max_power_w[:] = constraints.max_power_w
        self._antenna_w = constraints.max_power_w[constraints.antenna_station]
        self.worth: Floats = state.weight * np.log1p(_snr(constraints))

    def climbed(self, rows: Complexes, is_on: Mask) -> _Optimum | None:
        """From zero forcing on these (streams, antennas) rows, among the streams that are on."""
        constraints = self._constraints
        rows = rows * np.sqrt(self._antenna_w)
        heard = rows[is_on]
        gram = heard @ heard.conj().T
        gram += (1 + len(gram) + 1e-10 * gram.trace()) * np.eye(len(gram))
        nulled = rows - rows @ heard.conj().T @ np.linalg.solve(gram, heard)
        beams = nulled.conj() * constraints.allowed
        sizes = np.where(is_on, 1, _WHISPER) / (np.linalg.norm(beams, axis=1) + 1e-150)
        entries = (beams * sizes[:, None])[constraints.allowed]
        loads = sums(constraints.entry_station, abs(entries) ** 2, constraints.stations)
        return self._ascended(entries / np.sqrt(1.01 * loads.max() + 1e-300))

    def pruned(self, best: _Optimum) -> _Optimum:
        """Without the streams that fade or that only split another's rate, if that is free."""
        constraints, state = self._constraints, self._state
        entries = best.coefficients / np.sqrt(self._antenna_w[constraints.entry_antenna])
        for least in _SLOW, 1e-5:
            is_sent = best.is_fast(least) & (state.weight > 0)
            other = self._ascended(entries * is_sent[constraints.entry_user])
            if other is not None and other.value >= best.value * (1 - 1e-6):
                return other
        return best

    def _ascended(self, entries: Complexes) -> _Optimum | None:
        """From these entries, in units in which each station may send 1."""
        constraints, state = self._constraints, self._state
        loads = sums(constraints.entry_station, abs(entries) ** 2, constraints.stations)
        state.variables[: 2 * len(entries)] = entries.view(float)
        state.variables[2 * len(entries) :] = np.sqrt(np.maximum(1 - loads, 1e-8))
        if not (self._ascend(state, _EVALUATIONS) and state.nats.max() > 0):
            return None
        value = float(state.weight @ state.nats)
        return _Optimum(value, state.coefficients.copy(), state.nats.copy())
