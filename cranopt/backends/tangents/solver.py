"""Newton's method on the dual of `Rows`, inside a logarithmic barrier on the multipliers.

For given multipliers every variable has a closed form, so the dual is smooth. Near the barrier's
optimum the variables meet every row with a little to spare.
"""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.deadline import out_of_time
from cranopt.backends.base import Solution
from cranopt.backends.tangents.beams import Sent, responder
from cranopt.ir import Constraints, Point, Rows, Subproblem, rows_of

_STEPS, _HALVINGS = 80, 30
_FEASIBLE = 1e-9
_LEAST_GAP = 1e-7  # of the objective's size
_GAP_OF_GAIN = 0.05  # a step that gains much need not be exact, since another follows
_COLD_GAP, _WARMEST_GAP = 0.3, 1e-2
_NEARLY_FULL = 0.3  # of a budget, below which its row is left out until it is missed


class TangentSolver:
    """Each solve starts from the last one's multipliers."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        self._watched = np.zeros(constraints.stations + len(constraints.caps), bool)
        self._last: _Optimum | None = None

    def __call__(self, subproblem: Subproblem) -> Solution:
        limits = subproblem.budgets.limits
        if (anchor := subproblem.anchor) is not None:
            self._watched |= self._constraints.budget_use(anchor) > _NEARLY_FULL * limits
        if (terms := subproblem.terms) is not None:  # a goal spends whatever power it may
            gains = terms.utilities or terms.sum_weights.any() or (terms.share_weights < 0).any()
            self._watched |= bool(gains)
        while True:
            dual = _Dual(rows_of(subproblem, self._watched))
            self._last = (self._last and dual.solve(self._last)) or dual.solve(None)
            if self._last is None:
                return Solution("failed", message="Newton's method on the tangents' dual stalled")
            missed = (self._constraints.budget_use(self._last.point) > limits) & ~self._watched
            if not missed.any():
                return Solution("solved", self._last.point)
            self._watched |= missed


class _Optimum(NamedTuple):
    point: Point
    prices: Floats  # the multipliers in the constraints' own units, since rows change theirs
    gain: float


class _State(NamedTuple):
    """At some multipliers. Nothing in it depends on the barrier."""

    multipliers: Floats  # with a 1 for the objective
    sent: list[Sent]
    free: Floats
    stiffness: Floats  # of the free variables
    prices: Floats  # of the positive ones
    logs: Floats
    values: Floats  # of the rows, without the positive variables


class _Dual:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._responders = [responder(part, rows.nonnegative) for part in rows.parts]
        self._cells = [np.ix_(part.rows, part.rows) for part in rows.parts]
        self._units = rows.units[1:] / rows.size
        self._barriers = len(rows.constant) - 1 + rows.weights.shape[1]

    @np.errstate(all="ignore")
    def solve(self, start: _Optimum | None) -> _Optimum | None:
        """None if it fails, or if the start has other rows."""
        count = len(self._rows.constant) - 1
        if start is not None and len(start.prices) != count:
            return None
        last_barrier = _LEAST_GAP / self._barriers / 3
        if start is None:
            barrier = _COLD_GAP / self._barriers
            state = self._first(np.full(count, 1 / max(count, 1)))
        else:
            gap = np.clip(_GAP_OF_GAIN * start.gain / 4, 100 * _LEAST_GAP, _WARMEST_GAP)
            barrier = float(gap / self._barriers)
            state = self._first(np.maximum(start.prices * self._units, barrier))
        if state is None:
            return None
        slacks = barrier / state.multipliers[1:]
        for _ in range(_STEPS):
            multipliers = state.multipliers[1:]
            value, values = self._barred(state, barrier)
            gradient = values[1:]
            gap = barrier * len(state.logs) - gradient @ multipliers
            enough = max(_LEAST_GAP, -_GAP_OF_GAIN * values[0])
            if gradient.max(initial=0) <= _FEASIBLE and gap <= enough:
                return self._optimum(state, barrier, -values[0])
            is_centred = multipliers @ abs(gradient + slacks) <= 10 * count * barrier
            if is_centred and barrier * self._barriers > enough / 2:
                barrier = max(barrier / 30, last_barrier, enough / self._barriers / 4)
                value, values = self._barred(state, barrier)
                gradient = values[1:]
            pull = gradient + barrier / multipliers
            step = _solved(self._curvature(state, barrier), slacks / multipliers, pull)
            if step is None or out_of_time():
                return None
            share = _room(multipliers, step)
            for _ in range(_HALVINGS):
                trial = self._state(multipliers + share * step)
                least = value + 1e-4 * share * pull @ step - 1e-12 * (1 + multipliers.sum())
                if trial is not None and self._barred(trial, barrier)[0] >= least:
                    break
                share /= 2
            else:
                return None
            change = barrier / multipliers - slacks - slacks / multipliers * step
            slacks = slacks + _room(slacks, change) * change
            state = trial
        return None

    def _first(self, multipliers: Floats) -> _State | None:
        """Those that make a positive variable cheaper may have to start smaller."""
        cheapens = (self._rows.weights[1:] < 0).any(1)
        for _ in range(_HALVINGS):
            if (state := self._state(multipliers)) is not None or not cheapens.any():
                return state
            multipliers = np.where(cheapens, multipliers / 4, multipliers)
        return None

    def _state(self, multipliers: Floats) -> _State | None:
        rows, charged = self._rows, np.concatenate([[1.0], multipliers])
        prices = charged @ rows.weights
        if not (prices > 0).all():
            return None
        stiffness = 2 * charged @ rows.squares
        free = -(charged @ rows.linear) / stiffness
        values = rows.constant + rows.linear @ free + rows.squares @ free**2
        try:
            sent = [each.sent(charged[each.part.rows]) for each in self._responders]
        except np.linalg.LinAlgError:
            return None
        for part, own in zip(rows.parts, sent, strict=True):
            values[part.rows] += part.values(own.beams, own.at_ports)
        if not np.isfinite(values[0]):
            return None
        return _State(charged, sent, free, stiffness, prices, charged @ rows.logs, values)

    def _barred(self, state: _State, barrier: float) -> tuple[float, Floats]:
        """The dual value with the barrier, which keeps the positive variables so too; the rows."""
        values, barriers = state.values, np.log(state.multipliers).sum()
        if len(state.logs):
            positive = (state.logs + barrier) / state.prices
            logarithms = np.log(positive)
            values = values + self._rows.weights @ positive - self._rows.logs @ logarithms
            barriers -= logarithms.sum()
        return float(state.multipliers @ values + barrier * barriers), values

    def _curvature(self, state: _State, barrier: float) -> Floats:
        rows = self._rows
        roots = np.sqrt(state.logs + barrier)
        by_free = (rows.linear + 2 * rows.squares * state.free) / np.sqrt(state.stiffness)
        slopes = np.hstack([by_free, rows.weights * (roots / state.prices) - rows.logs / roots])
        matrix = slopes @ slopes.T
        for each, cells, sent in zip(self._responders, self._cells, state.sent, strict=True):
            matrix[cells] += each.curvature(sent)
        return np.asarray(matrix[1:, 1:])

    def _optimum(self, state: _State, barrier: float, gain: float) -> _Optimum:
        coefficients = np.zeros_like(self._rows.coefficients)
        for part, sent in zip(self._rows.parts, state.sent, strict=True):
            coefficients[part.places] = sent.beams[part.used]
        point = self._rows.point(coefficients, state.free, (state.logs + barrier) / state.prices)
        return _Optimum(point, state.multipliers[1:] / self._units, gain)


def _solved(matrix: Floats, diagonal: Floats, right: Floats) -> Floats | None:
    matrix = matrix + np.diag(diagonal)
    scales = matrix.diagonal() ** -0.5
    try:
        step = scales * np.linalg.solve(matrix * scales * scales[:, None], scales * right)
    except np.linalg.LinAlgError:
        return None
    return step if np.isfinite(step).all() else None


def _room(values: Floats, step: Floats) -> float:
    """The longest share of the step, up to all, that keeps the values well above zero."""
    return float(0.995 / (-step / values).max(initial=0.995))
