"""What a plan's multipliers say: shadow prices, the prices of rates, and the channel's gradient.

On a fixed support the gradient of the cost is a sum of the binding constraints' gradients. Their
factors are found by least squares, so they owe nothing to the backend that found the beams.
"""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, sums
from cranopt._base.errors import InputError
from cranopt._base.lazy import cached_property
from cranopt.ir import Evaluation, Rows
from cranopt.ir.bound import SETTLED
from cranopt.ir.goal_bound import bound_of
from cranopt.ir.goals import weights_on
from cranopt.ir.lowered import LoweredProblem, MovingCap
from cranopt.ir.measure import PlainMeter
from cranopt.ir.noise import noise_of
from cranopt.ir.radio import mbps_per_nat
from cranopt.ir.tangents import gradients_of

_NEAR = 0.025  # of its limit; a solver's slack may leave a binding constraint that far below
_SLACK_WEIGHT = 10.0  # of the condition that a price times its slack is zero


def shadow_prices(problem: LoweredProblem, at: Evaluation) -> dict[str, float | Floats]:
    """By cap, in the shape of its quantity. A cap on switches has none on a fixed support.

    A floor's price is what one unit less of it would save.
    """
    found = {name: np.zeros(len(cap.limit)) for name, cap in problem.caps.items()}
    if _may_bind(problem, at):
        try:
            Multipliers(problem, at).add_prices(found)
        except InputError:  # past the size limit
            found = {name: np.nan * prices for name, prices in found.items()}
    shapes = {name: cap.quantity.shape for name, cap in problem.caps.items()}
    return {n: p.reshape(shapes[n]) if shapes[n] else float(p[0]) for n, p in found.items()}


def slopes(problem: LoweredProblem, at: Evaluation) -> tuple[Floats | None, Complexes | None]:
    """A plan's `rate_prices` and `channel_gradient`."""
    if not at.beams.beamformers.any():
        return None, None
    try:
        multipliers = Multipliers(problem, at)
    except InputError:  # past the size limit
        return None, None
    return multipliers.rate_prices(), multipliers.channel_gradient()


class Multipliers:
    """At beams that are the best on their support, in the units of what is minimised."""

    def __init__(self, problem: LoweredProblem, at: Evaluation) -> None:
        support = problem.support_of(at.beams)
        narrow = problem.strategy.restricted(problem, support, at.beams) or problem.within(support)
        if problem.rate_caps:  # as they were stated, and not as they were shared out
            moving = (
                MovingCap(
                    name, problem.caps[name].quantity.flat(elements), limit, elements, elements[:0]
                )
                for name, _, limit, _, elements in problem.rate_caps
            )
            narrow = replace(narrow, moving_caps=(*narrow.moving_caps, *moving))
            narrow = narrow.with_constraints(max_signal_ratio=None)
        self._problem = narrow
        self._at = at
        self._point = point = narrow.point_of(at.beams)
        self._usage = PlainMeter(narrow.constraints)(point)
        self._subproblem = bound_of(narrow)(self._usage, SETTLED)[1]._replace(anchor=point)
        self._rows = gradients_of(self._subproblem)
        self._worth = _least_squares(self._rows) * self._rows.size
        if narrow.goal is not None and narrow.goal.per_watt:
            self._worth /= at.total_power_w

    def add_prices(self, by_cap: dict[str, Floats]) -> None:
        problem, constraints = self._problem, self._problem.constraints
        budgets = self._prices("budgets", constraints.stations + len(constraints.caps))
        signed = self._prices("sums", len(constraints.all_sums.limits))
        for prices, caps in ((budgets, problem.power_rows), (signed, problem.sum_rows)):
            for name, rows, elements in caps:
                by_cap[name][elements] += prices[rows]
        for cap, prices in zip(problem.moving_caps, self._by_moving_cap(), strict=True):
            by_cap[cap.name][cap.elements] += prices

    def rate_prices(self) -> Floats:
        """(users,) for one more Mbit/s; NaN for a user who has no beam."""
        problem, receptions = self._problem, self._problem.constraints.all_receptions
        per_nat = mbps_per_nat(problem.network)
        if receptions.shares is not None:
            return self._prices("least", problem.network.users) / per_nat
        nats = problem.user_mbps[self._users] / per_nat
        if (streams := problem.streams) is not None and not streams.table.own_rates:
            nats = problem.target_mbps[problem.served][receptions.stream] / per_nat
        # A target may have a margin on the SINR that its rate needs.
        targets, gaps = receptions.sinr_targets, receptions.snr_gap[receptions.receiver]
        rises = targets / (gaps + targets) / -np.expm1(-nats - 1e-300)
        by_reception = self._prices("nats", len(receptions)) * rises / per_nat
        carrying = self._carrying_w()
        if streams is None:
            prices = np.full(problem.network.users, np.nan)
            prices[problem.served] = by_reception + carrying[problem.served]
            return prices
        table = streams.table
        sets_rate = table.carries & (
            ~table.multicast | (problem.user_mbps[:, None] >= problem.target_mbps)
        )
        if table.own_rates:
            prices = sums(self._users, by_reception, len(sets_rate)) + sets_rate @ carrying
        else:
            by_stream = sums(problem.served[receptions.stream], by_reception, len(carrying))
            prices = sets_rate @ (by_stream + carrying)
        return np.where(table.carries.any(1), prices, np.nan)

    def channel_gradient(self) -> Complexes | None:
        """Of the total, or of a goal, in the shape of the network's channel."""
        problem, constraints = self._problem, self._problem.constraints
        network, receptions, band = problem.network, constraints.all_receptions, constraints.band
        if network.statistics is not None:
            return None
        beams, noise = constraints.beamformers(self._point), constraints.noise(self._point)
        combiners, weights = self._tangents
        pulls = (combiners.conj()[:, :, None] @ receptions.heard(beams, band))[:, :, 0]
        pulls[:, np.arange(len(receptions)), receptions.stream] = -1
        by_row = pulls @ band.apart(beams.T).conj()
        if noise.any():
            coloured = noise_of(noise).coloured(band.apart(receptions.channel), band)
            by_row += (combiners.conj()[:, :, None] @ coloured[:, receptions.receiver])[:, :, 0]
        each = 2 * (weights[..., None] * combiners)[..., None] * by_row[:, :, None]
        gradient = np.zeros((network.users, *each.shape[2:], band.subbands), complex)
        np.add.at(gradient, self._users, np.moveaxis(each, 0, -1))
        gradient /= np.sqrt(network.noise_w / band.subbands)[:, None, None, None]
        if network.combiners is not None and gradient.shape[1] == 1:
            combined = network.unit_combiners().reshape(*network.combiners.shape[:2], 1, -1)
            gradient = gradient * combined
        return np.asarray(gradient.reshape(network.channel.shape) * (-1 if problem.goal else 1))

    @cached_property
    def uplink(self) -> Floats:
        """(users,) λ, with the noise scaled to 1."""
        combiners, weights = self._tangents
        by_reception = (weights * (abs(combiners) ** 2).sum(2)).sum(0)
        return sums(self._users, by_reception, self._problem.network.users)

    @cached_property
    def per_watt(self) -> Floats:
        """(stations,) what a transmitted watt costs, with the price of any limit."""
        constraints = self._problem.constraints
        slopes = self._problem.objective.load_bounds.tangent(self._usage.budget_w)[1]
        return (slopes + self._prices("budgets", len(slopes)))[: constraints.stations]

    @property
    def per_gain(self) -> Floats:
        """(stations,) what the cost falls by, as the logarithm of its array gain rises."""
        receptions = self._problem.constraints.all_receptions
        uplink = np.zeros(len(receptions.channel))
        uplink[receptions.receiver] = self.uplink[self._users]
        heard = self.per_watt + uplink @ receptions.variance[:, :, 0]
        sent_w = abs(self._problem.constraints.beamformers(self._point)) ** 2
        return np.asarray((heard.T * sent_w).sum(1))

    @cached_property
    def _users(self) -> Ints:
        """(receptions,) the network's user of each."""
        problem = self._problem
        if problem.constraints.receptions is not None:
            return problem.constraints.receptions.receiver
        if (streams := problem.streams) is None:
            return problem.served
        return np.concatenate([problem.users, streams.receptions.receiver[streams.members]])

    @cached_property
    def _tangents(self) -> tuple[Complexes, Floats]:
        """The combiners, and (subbands, receptions) the price of each SINR."""
        constraints = self._problem.constraints
        receptions = constraints.all_receptions
        sent = constraints.beamformers(self._point), constraints.noise(self._point)
        combiners, sinr = receptions.decoded(*sent, constraints.band)
        sizes = len(sinr) * (receptions.snr_gap[receptions.receiver] + sinr)
        return combiners, self._prices("nats", len(receptions)) / sizes

    def _prices(self, kind: str, count: int) -> Floats:
        prices = np.zeros(count)
        if kind in self._rows.origins:
            rows, elements, units = self._rows.origins[kind]
            prices[elements] = self._worth[rows] / units
        return prices

    def _by_moving_cap(self) -> list[Floats]:
        ends = np.cumsum([0, *(len(cap.limit) for cap in self._problem.moving_caps)])
        return np.split(self._prices("limits", ends[-1]), ends)[1:-1]

    def _carrying_w(self) -> Floats:
        """(streams,) what one more Mbit/s costs on the links that carry each one's data."""
        problem, at = self._problem, self._at
        per_mbps = problem.objective.per_mbps
        for _, counts, _, hull in problem.objective.curved:
            per_mbps = per_mbps + hull.tangent(at.counted(counts))[1] @ counts.backhaul
        per_mbps = per_mbps * (problem.goal.price if problem.goal else 1)
        for cap, prices in zip(problem.moving_caps, self._by_moving_cap(), strict=True):
            per_mbps = per_mbps + prices @ weights_on(cap.quantity, "backhaul_mbps", len(per_mbps))
        return np.asarray(at.shared_links @ per_mbps)


def _may_bind(problem: LoweredProblem, at: Evaluation) -> bool:
    constraints = problem.constraints
    if not np.count_nonzero(at.beams.beamformers):
        return False
    if problem.sum_rows or problem.moving_caps:
        return True
    if not (constraints.caps or problem.rate_caps):
        return bool(np.count_nonzero(at.transmit_w > (1 - _NEAR) * constraints.max_power_w))
    used = [at.transmit_w, at.sums_w, *(at.counted(cap.counts) for cap in problem.rate_caps)]
    limits = [constraints.max_power_w, constraints.caps.limits]
    limits += [cap.limit for cap in problem.rate_caps]
    return bool((np.concatenate(used) > (1 - _NEAR) * np.concatenate(limits)).any())


def _least_squares(rows: Rows) -> Floats:
    """(rows,) multipliers that are not negative, with 1 for the objective."""
    values = rows.values(rows.coefficients, rows.free, np.ones(rows.weights.shape[1]))
    by_variable = np.hstack([rows.linear + 2 * rows.squares * rows.free, rows.weights - rows.logs])
    normal = by_variable @ by_variable.T
    for part in rows.parts:
        beams = part.beams(rows.coefficients)
        slopes = part.slopes(beams, part.at_ports(beams))
        slopes *= np.linalg.norm(beams, axis=1)[:, None, None]
        slopes = slopes.reshape(-1, len(part.rows))
        if rows.nonnegative:
            slopes.imag = 0
        normal[np.ix_(part.rows, part.rows)] += (slopes.conj().T @ slopes).real
    normal[np.diag_indices(len(values))] += (_SLACK_WEIGHT * values) ** 2
    size, is_free = np.sqrt(normal.diagonal()) + 1e-150, values > -_NEAR
    is_free[0] = False
    scaled = normal / size / size[:, None]
    while True:
        worth = np.zeros(len(values))
        own = scaled[np.ix_(is_free, is_free)] + 1e-12 * np.eye(is_free.sum())
        worth[is_free] = np.linalg.solve(own, -(normal[0] / size)[is_free]) / size[is_free]
        if not (worth < 0).any():
            break
        is_free &= worth >= 0
    worth[(values < -1e-3) & (worth < 1e-3 * worth.sum())] = 0
    worth[0] = 1
    return worth
