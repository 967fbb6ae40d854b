"""The rates in one MM step, as variables that respond to the multipliers in closed form.

A rate of r nats asks for the SINR Γ(eʳ − 1). Each concave term of the goal gets a variable v for
each of its values, with v at most the elements that it is of, and a quadratic model around v₀.
"""

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.backends.tangents.ascent import Response
from cranopt.ir import Evaluation
from cranopt.ir.goals import Concave, Goal, weights_on
from cranopt.ir.radio import mbps_per_nat

_MOST_RISE = 3.0  # nats in one step
_STEP = 1e-3  # of a value, for its utility's derivatives


class RateDemands:
    """Around the rates of `at`, for the users that it serves.

    Args:
        price: what a watt takes from the goal.
        stiffness: times the curvature of the quadratic models.

    Attributes:
        sinr_units: (served users,) those of their SINR rows.
        size: of the goal's changes.
    """

    def __init__(
        self, goal: Goal, at: Evaluation, floors_mbps: Floats, price: float, stiffness: float
    ) -> None:
        problem = at.problem
        served, rates = problem.served, problem.target_mbps
        self.per_nat = mbps_per_nat(problem.network)
        self._now = rates[served] / self.per_nat
        self._least = floors_mbps[served] / self.per_nat
        self.sinr_units = 10 ** (problem.network.snr_gap_db / 10) * np.exp(self._now)
        self._gains = (goal.slopes(len(rates)) - price * _carrying_w(at))[served] * self.per_nat
        limits, room = _limits(at)
        on_rates, constants = [limits], [-room]
        owners = [np.full(len(room), -1)]
        values, slopes, curvatures = list[Floats](), list[Floats](), list[Floats]()
        for term in goal.terms:
            first = sum(map(len, values))
            value, slope, curvature = _model(term, rates, self.per_nat)
            unit = np.broadcast_to(value, term.quantity.size) + 1e-3 * self.per_nat
            on_rates.append(-term.matrix(len(rates)) / unit[:, None])
            constants.append(-term.quantity.constant / unit)
            owners.append(first + np.arange(term.quantity.size) * (term.function is not None))
            values.append(value)
            slopes.append(slope)
            curvatures.append(stiffness * curvature)
        self._on_rates = np.vstack(on_rates)[:, served] * self.per_nat
        self._constants = np.concatenate(constants)
        self._values, self._slopes, self._curvatures = (
            np.concatenate([[], *each]) for each in (values, slopes, curvatures)
        )
        owner = np.concatenate(owners)[:, None] == np.arange(len(self._values))
        self._on_values = owner / (self._values + 1e-3 * self.per_nat)
        self.rows = len(self._constants)
        self.size = (
            float(abs(self._gains) @ np.minimum(self._now + 0.1, 1) + self._slopes @ self._values)
            + 1e-300
        )

    def __call__(self, by_sinr: Floats, by_row: Floats) -> Response:
        gains = self._gains - by_row @ self._on_rates
        wanted = self._now + np.log(np.maximum(gains, 1e-300) / by_sinr)
        nats = np.clip(wanted, self._least, self._now + _MOST_RISE)
        growth = np.exp(nats - self._now)
        moves = (self._slopes - by_row @ self._on_values) / self._curvatures
        cost = (
            self._curvatures @ moves**2 / 2
            - self._slopes @ moves
            - self._gains @ (nats - self._now)
        )
        rows = self._on_rates @ nats + self._on_values @ (self._values + moves) + self._constants
        by_rate = np.vstack([np.diag(growth), self._on_rates]) * (
            (nats == wanted) / np.sqrt(by_sinr * growth)
        )
        by_value = np.vstack(
            [np.zeros((len(nats), len(moves))), self._on_values / np.sqrt(self._curvatures)]
        )
        sinr = growth - np.exp(-self._now)
        return Response(float(cost), sinr, rows, np.hstack([by_rate, by_value]), nats)


def _model(term: Concave, rates_mbps: Floats, per_nat: float) -> tuple[Floats, Floats, Floats]:
    """Values, slopes and curvatures. A straight one is bent a little, which limits its step."""
    values = term.elements(rates_mbps)
    if term.function is None:
        values = values.min(keepdims=True)
        slopes, curvatures = np.ones(1), np.zeros(1)
    else:
        near = np.maximum(values, 1e-9)
        low, middle, high = (term.each(near * (1 + side * _STEP)) for side in (-1, 0, 1))
        slopes = np.maximum((high - low) / (2 * _STEP * near), 1e-12 * abs(middle) / near + 1e-100)
        curvatures = (2 * middle - high - low) / (_STEP * near) ** 2
    curvatures = np.maximum(curvatures, 0.1 * slopes / (values + per_nat))
    return values, term.weight * slopes, term.weight * curvatures + 1e-200


def _carrying_w(at: Evaluation) -> Floats:
    """(users,) what one more Mbit/s costs on the links that carry each one's data."""
    objective = at.problem.objective
    per_mbps = objective.per_mbps
    for _, counts, _, hull in objective.curved:
        per_mbps = per_mbps + hull.tangent(at.counted(counts))[1] @ counts.backhaul
    return np.asarray(at.shared_links @ per_mbps)


def _limits(at: Evaluation) -> tuple[Floats, Floats]:
    """(rows, users) weights on the rates, and limits of about 1, with the links as they are."""
    problem, rates = at.problem, at.problem.target_mbps
    weights, limits = [np.zeros((0, len(rates)))], [np.zeros(0)]
    for cap in problem.count_caps:
        weights.append(cap.counts.backhaul @ (1.0 * at.shared_links.T))
        limits.append(cap.limit - at.counted(cap.counts) + weights[-1] @ rates)
    for stated in problem.caps.values():
        if "rates_mbps" in stated.quantity.field_names:
            weights.append(weights_on(stated.quantity, "rates_mbps", len(rates)))
            limits.append(stated.limit)
    matrix, room = np.vstack(weights), np.concatenate(limits)
    kept = matrix[:, problem.served].any(1) & (room < np.inf)
    units = np.maximum(abs(room[kept]), abs(matrix[kept]) @ rates)
    return matrix[kept] / units[:, None], room[kept] / units
