"""The MM bound of a problem that is not convex, with its goal and the caps that move with it.

A moving cap is kept exactly on a fixed support. While the support is still open, it counts every
station and link as off, which is a relaxation.
"""

from collections.abc import Callable, Mapping

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, sums
from cranopt.ir import signals
from cranopt.ir.bound import ALL_OFF, SETTLED, Bound, Majorizer
from cranopt.ir.constraints import Point
from cranopt.ir.evaluation import Evaluation
from cranopt.ir.goals import Concave, weights_on
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.measure import Usage
from cranopt.ir.quantities import PROMISE, SWITCHES, Field, Quantity
from cranopt.ir.radio import mbps_per_nat
from cranopt.ir.subproblem import Slopes, Subproblem, Terms, Utility

_LEAST_PRICE = 1e-6  # of the goal's size, for all the power, where the goal leaves it free
_STEP = 1e-3  # of a value, for its utility's derivatives

Majorize = Callable[[Usage, Majorizer], tuple[float, Subproblem]]


def bound_of(problem: LoweredProblem) -> Majorize:
    """For one run of steps. Unless the problem is convex, each subproblem has its anchor."""
    if problem.goal is not None or problem.moving_caps or problem.constraints.has_shares:
        return _GoalBound(problem)
    bound = problem.bound.afresh()
    if problem.constraints.is_convex:
        return bound

    def anchored(usage: Usage, majorizer: Majorizer) -> tuple[float, Subproblem]:
        value, subproblem = bound(usage, majorizer)
        return value, subproblem._replace(anchor=usage.point)

    return anchored


class _GoalBound:
    """It minimises minus the goal. A ratio prices a watt at its present value (Dinkelbach)."""

    def __init__(self, problem: LoweredProblem) -> None:
        self._problem = problem
        self._constraints = constraints = problem.constraints
        self._per_nat = mbps_per_nat(problem.network)
        self._carries_data = np.full(len(constraints.link_user), not problem.strategy.quantizes)
        if (shared := constraints.entry_shared) is not None:
            self._carries_data[constraints.entry_link[shared]] = True
        shares = constraints.all_receptions.shares
        self._share_stream = shares.stream if shares else np.zeros(0, np.int64)
        self._by_rate = Slopes.zeros(constraints, problem.network.users)
        if shares:
            self._by_rate.shares[:] = shares.delivered * self._per_nat

    def __call__(self, usage: Usage, majorizer: Majorizer) -> tuple[float, Subproblem]:
        problem, point = self._problem, usage.point
        assert point is not None
        at = self._evaluated(point)
        given = self._constraints, problem.objective, problem.network, problem.served
        bound = Bound(*given, at.carried_mbps, self._carries_data)
        value, costs, by_share = self._costs(bound, usage, majorizer)
        fields = self._fields(at, value, majorizer)
        shares = np.zeros(0) if point.shares is None else point.shares
        subproblem = costs._replace(anchor=point)
        size = subproblem.size + float(by_share @ shares)
        sum_weights = np.zeros(len(self._constraints.all_sums.limits))
        utilities: tuple[Utility, ...] = ()
        if (goal := problem.goal) is not None:
            objective = goal.value(fields)
            price = max(objective, 0) if goal.per_watt else goal.price
            value = -objective - goal.price * problem.objective.constant_w
            gains = goal.slopes(problem.network.users) @ self._by_rate.shares
            sum_weights[problem.goal_sums[0]] = 1
            utilities = tuple(
                self._utility(term, fields, own)
                for term, own in zip(goal.terms, problem.goal_sums[1:], strict=True)
            )
            by_share = price * by_share - gains
            size = float(abs(by_share) @ np.minimum(shares + 0.1, 1)) + price * subproblem.size
            size += sum(float(utility.slopes @ utility.units) for utility in utilities)
            sent = self._constraints.beamformers(point), self._constraints.noise(point)
            sides = self._constraints.all_sums.sides(*sent, self._constraints.band)
            size += float(sum_weights @ sum(sides)) + 1e-300
            subproblem = subproblem if price else self._watts_alike(point)
            subproblem = subproblem.scaled(max(price, _LEAST_PRICE * size / subproblem.size))
        limits = self._limits(bound, usage, at, SETTLED if majorizer is SETTLED else ALL_OFF)
        terms = Terms(by_share, sum_weights, utilities, *limits, size)
        return value, subproblem._replace(terms=terms)

    def _evaluated(self, point: Point) -> Evaluation:
        """With every link of a stream that is sent in use, since the next step may use it."""
        constraints = self._constraints
        sent = sums(constraints.entry_user, abs(point.coefficients), constraints.users) > 0
        coefficients = point.coefficients + 1e-150 * sent[constraints.entry_user]
        beams = self._problem.beams_at(point._replace(coefficients=coefficients))
        if beams.shared is None:  # the hybrid's links are all compressed until routes are chosen
            beams = beams._replace(shared=np.zeros(self._problem.links.shape, bool))
        return Evaluation(self._problem, beams)

    def _costs(
        self, bound: Bound, usage: Usage, majorizer: Majorizer
    ) -> tuple[float, Subproblem, Floats]:
        """The smoothed watts, their bound, and their slopes in the shares."""
        watts, subproblem = bound(usage, majorizer)
        if not (len(self._share_stream) and self._carries_data.any()):
            return watts, subproblem, np.zeros(len(self._share_stream))
        per_mbps = bound.slopes(usage, majorizer, bound.quantized_mbps(usage))[3]
        used = majorizer.majorize(usage.link_w, majorizer.link_tau_w)[0]
        return watts, subproblem, per_mbps @ self._carried(used)

    def _carried(self, used: Floats) -> Floats:
        """(stations, shares) the Mbit/s that one nat puts on each backhaul link."""
        constraints = self._constraints
        by_stream = np.zeros((constraints.stations, constraints.users))
        by_stream[constraints.link_station, constraints.link_user] = used * self._carries_data
        return by_stream[:, self._share_stream] * self._per_nat

    def _fields(self, at: Evaluation, watts: float, majorizer: Majorizer) -> Mapping[Field, Floats]:
        """The true ones on a fixed support. Otherwise all is off, and the total is smoothed."""
        if majorizer is SETTLED:
            return at.fields
        return at.fields_with(
            active=self._problem.settled.anchored,
            active_chains=0 * at.transmit_w,
            clusters=0 * at.clusters,
            backhaul_mbps=at.backhaul_mbps - at.carried_mbps @ at.shared_links,
            total_power_w=np.array(watts + self._problem.objective.constant_w),
        )

    def _limits(
        self, bound: Bound, usage: Usage, at: Evaluation, majorizer: Majorizer
    ) -> tuple[Slopes, Floats, Floats]:
        """The moving caps' slopes, how far each is above its limit, and its unit."""
        caps = self._problem.moving_caps
        names = {name for cap in caps for name in cap.quantity.field_names}
        slopes = Slopes.zeros(self._constraints, sum(len(cap.limit) for cap in caps))
        by_field, watts = {"rates_mbps": self._by_rate}, 0.0
        if "total_power_w" in names:
            watts, costs, by_share = self._costs(bound, usage, majorizer)
            by_field["total_power_w"] = costs.slopes._replace(shares=by_share[None])
        if "backhaul_mbps" in names:
            by_field["backhaul_mbps"] = self._by_backhaul(bound, usage, majorizer)
        fields = self._fields(at, watts, majorizer) if caps else {}
        excess, units = np.zeros((2, len(slopes.beams)))
        first = 0
        for _, quantity, limit, _, own_sums in caps:
            rows = slice(first, first := first + len(limit))
            own = Slopes(*(array[rows] for array in slopes))
            values = quantity.value(fields)
            units[rows] = np.maximum(abs(limit), abs(values)) + 1e-100
            excess[rows] = values - limit - 0.3 * PROMISE * abs(limit)
            own.sums[np.arange(len(own_sums)), own_sums] = 1
            for name in quantity.field_names & by_field.keys():
                own.add(weights_on(quantity, name, len(by_field[name].beams)), by_field[name])
            if majorizer is not SETTLED:  # what is off now may yet meet a lower limit
                is_open = _falls(quantity)
                excess[rows][is_open] = -units[rows][is_open]
                for array in own:
                    array[is_open] = 0
        # A row that no step can move is left to the choice of the support.
        is_fixed = ~np.any([array.any(1) for array in slopes], axis=0)
        return slopes, np.where(is_fixed, -units, excess), units

    def _by_backhaul(self, bound: Bound, usage: Usage, majorizer: Majorizer) -> Slopes:
        constraints, quantized = self._constraints, self._constraints.quantized
        slopes = Slopes.zeros(constraints, constraints.stations)
        slopes.shares[:] = self._carried(majorizer.value(usage.link_w, 1.0))
        nothing = np.zeros(constraints.stations)
        by_antenna, by_noise, by_log = bound.quantizer_weights(
            usage, usage.signal_w[quantized], nothing, nothing + 1
        )
        own = bound.owner, np.arange(len(quantized))
        slopes.noise[own] = by_noise
        slopes.logs[own] = by_log
        by_entry = by_antenna[constraints.entry_antenna] * constraints.entry_coded
        slopes.beams[constraints.entry_station, np.arange(len(by_entry))] = by_entry
        return slopes

    def _utility(self, term: Concave, fields: Mapping[Field, Floats], own_sums: Ints) -> Utility:
        """A straight term is bent a little, which limits its step."""
        elements = term.quantity.value(fields)
        reach = 1e-100 if len(own_sums) else self._per_nat
        if term.function is None:
            values = elements.min(keepdims=True)
            slopes, curvatures = np.ones(1), np.zeros(1)
        else:
            values, near = elements, np.maximum(elements, 1e-9)
            low, middle, high = (term.each(near * (1 + side * _STEP)) for side in (-1, 0, 1))
            least = 1e-12 * abs(middle) / near + 1e-100
            slopes = np.maximum((high - low) / (2 * _STEP * near), least)
            curvatures = (2 * middle - high - low) / (_STEP * near) ** 2
        curvatures = np.maximum(curvatures, 0.1 * slopes / (values + reach))
        on_sums = np.zeros((len(elements), len(self._constraints.all_sums.limits)))
        on_sums[np.arange(len(own_sums)), own_sums] = 1
        return Utility(
            weights=term.matrix(self._problem.network.users) @ self._by_rate.shares,
            sums=on_sums,
            slack=elements - values,
            units=values + 1e-3 * reach,
            slopes=term.weight * slopes,
            curvatures=term.weight * curvatures,
        )

    def _watts_alike(self, point: Point) -> Subproblem:
        constraints = self._constraints
        ones = np.ones(len(constraints.quantized))
        sent_w = signals.signal_w(constraints.beamformers(point)).sum()
        return Subproblem(
            constraints,
            constraints.max_power_w,
            np.ones(len(constraints.entry_user)),
            constraints.by_antenna(ones),
            constraints.by_antenna(ones * sent_w / max(len(ones), 1)),
            anchor=point,
        )


def _falls(quantity: Quantity) -> Mask:
    """(elements,) mask of those with a negative weight on a switch or on the backhaul."""
    counted = quantity.only(SWITCHES | {"backhaul_mbps"}).weights().values()
    return np.zeros(quantity.size) + sum((matrix < 0).sum(1) for matrix in counted) > 0
