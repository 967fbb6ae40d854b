"""Newton's method on the dual, inside a logarithmic barrier that keeps the multipliers positive.

The beams and the quantisers have closed forms for given multipliers, so the dual is smooth. Near
the barrier's optimum they meet every constraint with a little to spare.
"""

from typing import NamedTuple, Protocol

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.deadline import out_of_time
from cranopt.backends.tangents.ports import Ports, Sent
from cranopt.backends.tangents.rows import Rows
from cranopt.ir import Point, signals

_STEPS, _HALVINGS = 80, 30
_FEASIBLE = 1e-9
_WARM, _COLD = 1e-3, 0.3  # the first gap, as a share of the objective's size


class Response(NamedTuple):
    """Of further variables to the multipliers of the SINR rows and of their own rows."""

    cost: float
    sinr: Floats  # that they ask for, in the rows' units
    rows: Floats
    slopes: Floats  # (SINR rows and own rows, variables), whose square is minus the Hessian
    values: Floats


class Demands(Protocol):
    """What says which SINR each user is to have."""

    @property
    def rows(self) -> int:
        """How many constraints of its own it has."""

    def __call__(self, by_sinr: Floats, by_row: Floats) -> Response: ...


class Targets(NamedTuple):
    """Fixed ones, in the rows' units."""

    sinr: Floats
    rows: int = 0

    def __call__(self, by_sinr: Floats, by_row: Floats) -> Response:
        return Response(0.0, self.sinr, by_row, np.zeros((len(by_sinr), 0)), by_row)


class Optimum(NamedTuple):
    point: Point
    multipliers: Floats
    values: Floats  # of the demands' variables


class _State(NamedTuple):
    multipliers: Floats
    sent: Sent
    response: Response
    noise_prices: Floats
    rows: Floats  # without the noise
    cost: float  # likewise


class Dual:
    def __init__(self, ports: Ports, rows: Rows, log_weights: Floats, demands: Demands) -> None:
        self._ports = ports
        self._rows = rows
        self._log_weights = log_weights
        self._demands = demands
        self._own = len(rows.constant)
        self._listeners = len(rows.sinr_units)
        self._softness = np.r_[rows.softness, np.zeros(demands.rows)]
        self._noise = np.vstack([rows.noise, np.zeros((demands.rows, rows.noise.shape[1]))])
        self._demanded = np.r_[: self._listeners, self._own : self._own + demands.rows]

    @np.errstate(all="ignore")
    def solve(self, size: float, tolerance: float, start: Floats | None) -> Optimum | None:
        """To a duality gap of `tolerance` times the objective's `size`; None if it fails."""
        count = len(self._softness)
        is_warm = start is not None and len(start) == count
        barrier = (_WARM if is_warm else _COLD) * size / count
        last_barrier = tolerance * size / (count + len(self._log_weights)) / 2
        multipliers = (
            np.maximum(start, barrier)
            if start is not None and is_warm
            else np.full(count, size / count)
        )
        if (state := self._first(multipliers)) is None:
            return None
        slacks = barrier / state.multipliers
        for _ in range(_STEPS):
            multipliers = state.multipliers
            value, gradient = self._barred(state, barrier)
            is_centred = (
                gradient.max() <= _FEASIBLE and -gradient @ multipliers <= 3 * count * barrier
            )
            if is_centred and barrier <= last_barrier:
                return self._optimum(state, barrier)
            if is_centred or abs(multipliers @ abs(gradient + slacks)) <= 10 * count * barrier:
                barrier = max(barrier / 30, last_barrier)
                value, gradient = self._barred(state, barrier)
            pull = gradient + barrier / multipliers
            step = _solved(self._curvature(state, barrier) + np.diag(slacks / multipliers), pull)
            if step is None or out_of_time():
                return None
            share = _room(multipliers, step)
            for _ in range(_HALVINGS):
                trial = self._state(multipliers + share * step)
                enough = value + 1e-4 * share * pull @ step - 1e-12 * (size + multipliers.sum())
                if trial is not None and self._barred(trial, barrier)[0] >= enough:
                    break
                share /= 2
            else:
                return None
            change = barrier / multipliers - slacks - slacks / multipliers * step
            slacks = slacks + _room(slacks, change) * change
            state = trial
        return None

    def _first(self, multipliers: Floats) -> _State | None:
        """Those that make noise cheaper may have to start smaller."""
        cheapens = (self._noise < 0).any(1)
        for _ in range(_HALVINGS):
            if (state := self._state(multipliers)) is not None or not cheapens.any():
                return state
            multipliers = np.where(cheapens, multipliers / 4, multipliers)
        return None

    def _state(self, multipliers: Floats) -> _State | None:
        rows, ports, weights = self._rows, self._ports, self._rows.weights
        charged = multipliers[: self._own] + rows.fixed
        noise_prices = rows.noise_weights + charged @ rows.noise
        if not (noise_prices > 0).all():
            return None
        try:
            sent = ports.sent(rows.beam_weights, weights, charged)
        except np.linalg.LinAlgError:
            return None
        response = self._demands(multipliers[: self._listeners], multipliers[self._own :])
        heard = sent.heard
        by_port = (heard.conj() * (heard * ports.quadratic - 2 * weights.linear)).real.sum(0)
        by_port[: ports.constraints.users] += ports.leaked(sent.beams)
        values = (
            weights.ports @ by_port
            + weights.antennas @ signals.signal_w(sent.beams)
            + rows.constant
        )
        cost = rows.beam_weights @ abs(sent.beams.T[ports.constraints.allowed]) ** 2
        cost += rows.fixed @ values + response.cost
        values[: self._listeners] += response.sinr
        if not np.isfinite(cost):
            return None
        values = np.r_[values, response.rows]
        return _State(multipliers, sent, response, noise_prices, values, float(cost))

    def _noise_w(self, state: _State, barrier: float) -> Floats:
        """The barrier keeps the noise positive too, where its own logarithm is too weak to."""
        return np.asarray(np.maximum(self._log_weights, barrier) / state.noise_prices)

    def _barred(self, state: _State, barrier: float) -> tuple[float, Floats]:
        """The dual value with the barrier, and the gradient without."""
        multipliers, noise_w = state.multipliers, self._noise_w(state, barrier)
        soft = self._softness * multipliers
        value = (
            state.cost + multipliers @ (state.rows - soft / 2) + barrier * np.log(multipliers).sum()
        )
        value -= np.maximum(self._log_weights, barrier) @ np.log(noise_w)
        return float(value), state.rows + self._noise @ noise_w - soft

    def _curvature(self, state: _State, barrier: float) -> Floats:
        matrix = self._noise * (self._noise_w(state, barrier) / state.noise_prices) @ self._noise.T
        matrix[: self._own, : self._own] += self._ports.curvature(state.sent, self._rows.weights)
        if (slopes := state.response.slopes).size:
            matrix[np.ix_(self._demanded, self._demanded)] += slopes @ slopes.T
        return np.asarray(matrix + np.diag(self._softness))

    def _optimum(self, state: _State, barrier: float) -> Optimum:
        constraints = self._ports.constraints
        coefficients = state.sent.beams.T[constraints.allowed]
        point = Point(coefficients, constraints.by_antenna(self._noise_w(state, barrier)))
        return Optimum(point, state.multipliers, state.response.values)


def _solved(matrix: Floats, right: Floats) -> Floats | None:
    scales = matrix.diagonal() ** -0.5
    try:
        step = scales * np.linalg.solve(matrix * scales * scales[:, None], scales * right)
    except np.linalg.LinAlgError:
        return None
    return step if np.isfinite(step).all() else None


def _room(values: Floats, step: Floats) -> float:
    """The longest share of the step, up to all, that keeps the values well above zero."""
    return float(0.995 / max((-step / values).max(), 0.995))
