"""A convex subproblem as a cone program.

Its variables are `Powers.amplitudes`, each pool's norm and each budget's use past its knee.
"""

from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt.backends.conic.powers import Powers
from cranopt.backends.conic.program import ConicProgram, Rows
from cranopt.backends.conic.scales import Scales, signal_ratios
from cranopt.backends.conic.sinr import add_sinr_cones
from cranopt.backends.conic.unknowns import Unknowns
from cranopt.ir import Point, Subproblem
from cranopt.ir.subproblem import Budgets

_MOST_DRIFT = 1e4  # the factor by which interference may move before the layout is stale


@dataclass(frozen=True)
class Unscaled:
    """From a solution in these units to its point."""

    units: Floats
    unknowns: Unknowns

    def __call__(self, x: Floats) -> Point:
        return self.unknowns.point(x * self.units)


class Lowering:
    """The cones of one feasible set, laid out once. Calling it fills in a subproblem's numbers.

    Args:
        powers: of the feasible set.
        interference: (users,) expected interference plus noise, the unit of each SINR cone.
        bent: whether to leave room for `Budgets.curvatures`.
    """

    def __init__(self, powers: Powers, interference: Floats, *, bent: bool) -> None:
        self._powers = powers
        self._interference = interference
        self._bent = bent
        constraints = powers.constraints
        unknowns = powers.unknowns
        amplitudes = np.arange(len(powers.amplitudes))
        ends = np.cumsum([2 * len(unknowns), len(unknowns.independent)])
        signals, noises, self._leaks = np.split(amplitudes, ends)
        logged = np.r_[noises, unknowns.pivots]

        # A term is one amplitude in one budget. An empty sum has none, and gets no cone.
        terms = powers.matrix[:, powers.amplitudes].tocsc().tocoo()
        self._term = terms.col.astype(np.int64)
        self._term_weights = terms.data
        self._budgets, self._term_slot = np.unique(terms.row, return_inverse=True)
        self._cap_terms = terms.row >= constraints.stations

        rows = Rows()
        hearing = powers.hearing
        norms = len(amplitudes) + np.arange(hearing.pools)
        sent = rows.pick(np.r_[signals, noises, norms])
        shifted = [add_sinr_cones(rows, hearing, constraints.sinr_targets, interference, sent)]
        shifted.append(self._add_limits(rows))
        self._add_ratio_cones(rows, signals, logged)
        self._add_pools(rows, signals, norms)
        if bent:
            heads = rows.add_cones(self._term_slot, rows.pick(self._term), 1.0, spare=2)
            excess = rows.pick(len(amplitudes) + len(norms) + np.arange(len(heads)))
            rows.put(heads, excess, 1.0)
            rows.put(heads + 1, excess, 1.0)
            shifted += [heads, heads + 1]
        self._signed = signals if constraints.nonnegative else signals[:0]
        half_lines = rows.open(np.ones(len(self._signed) // 2, np.int64))
        self._add_leaks(rows, signals)
        # The real parts are cones of one row, and the imaginary ones come last among the zeros.
        zeros = rows.sizes.sum() + len(self._leaks) + np.arange(len(half_lines))
        rows.put(np.r_[half_lines, zeros], rows.pick(self._signed), 1.0)
        self.layout = rows.finish(np.concatenate(shifted), logged, len(self._leaks) + len(zeros))

    def fits(self, interference: Floats, *, bent: bool) -> bool:
        """Whether the layout can still serve."""
        drift = interference / self._interference
        return bent <= self._bent and bool(np.r_[drift, 1 / drift].max() <= _MOST_DRIFT)

    def __call__(self, subproblem: Subproblem, scales: Scales) -> ConicProgram:
        """The program with variables and an objective of the sizes in `scales`."""
        powers = self._powers
        constraints = self._powers.constraints
        budgets = subproblem.budgets
        unknowns = powers.unknowns
        log_weights = subproblem.quantizer_weights[1]
        sizes_w = np.r_[scales.beam_w, scales.noise_w[: len(unknowns.independent)], scales.leak_w]
        weights = np.r_[unknowns.weights(subproblem), np.zeros_like(scales.leak_w)]
        weights += budgets.weights @ powers.matrix
        # A pool takes over part of its entries' weight, or a weak variance would leave it adrift.
        hearing = powers.hearing
        pool_weights = np.full(len(scales.pool_w), np.inf)
        np.minimum.at(pool_weights, hearing.pool, weights[hearing.pooled] / 2)
        weights[hearing.pooled] -= pool_weights[hearing.pool]
        pool_units = np.sqrt(scales.pool_w)
        units = np.r_[np.sqrt(sizes_w)[powers.amplitudes], pool_units]
        squares = np.r_[(weights * sizes_w)[powers.amplitudes], pool_weights * scales.pool_w]
        squares /= scales.cost

        term_units = units[self._term] * np.sqrt(self._term_weights)
        limits = budgets.limits[self._budgets]
        most = np.sqrt(self._ratios * scales.noise_w[self._limited])
        gains = [
            np.delete(units, self._leaks),
            (term_units / np.sqrt(limits)[self._term_slot])[self._cap_terms],
            units[self._signals] * self._resolved / most[self._signal_slot],
            np.ones(len(most)),
            units[self._pooled] / pool_units[self._pool_slot],
            np.ones(len(pool_units)),
        ]
        shares = np.ones(len(budgets.limits))
        shares[: constraints.stations] = subproblem.max_power_w / constraints.max_power_w
        offsets = [self._interference**-0.5, np.sqrt(shares[self._budgets])]
        if self._bent:
            bend_gains, bend_offsets, excess_units, excess_squares = self._bends(
                budgets, scales, term_units
            )
            gains.append(bend_gains)
            offsets.append(bend_offsets)
            units = np.r_[units, excess_units]
            squares = np.r_[squares, excess_squares]
        leaks = powers.leaks
        leak_gains = abs(leaks.data) * units[leaks.col] / units[self._leaks[leaks.row]]
        gains += [leak_gains, leak_gains, np.ones(len(self._leaks) + len(self._signed))]
        logs = 2 * log_weights / scales.cost
        return ConicProgram(
            self.layout,
            squares,
            logs,
            np.hstack(gains),
            np.hstack(offsets),
            Unscaled(units, unknowns),
        )

    def _add_limits(self, rows: Rows) -> Ints:
        """‖terms‖ ≤ √limit, in units of the limit. Returns the rows left for the right side.

        Stations do not overlap and their limits hardly move, so they share the gains of the SINR
        cones. A limited sum has its own, and stays as accurate wherever `cap_limits` puts it.
        """
        own = self._cap_terms
        columns = self._term.copy()
        values = np.ones(len(self._term))
        columns[own] = rows.pick(self._term[own])
        station = self._budgets[self._term_slot[~own]]
        values[~own] = self._powers.constraints.max_power_w[station] ** -0.5
        return rows.add_cones(self._term_slot, columns, values, spare=1)

    def _add_ratio_cones(self, rows: Rows, signals: Ints, logged: Ints) -> None:
        """‖wₙ‖ ≤ √c qₙ for each quantiser whose signal ratio c is finite.

        Only coded entries count. Row n of C counts too, over √Γq, with its diagonal as qₙ.
        """
        constraints = self._powers.constraints
        unknowns = self._powers.unknowns
        ratios = signal_ratios(constraints)
        antenna = np.tile(unknowns.antenna, 2)
        resolved = np.tile(unknowns.resolved, 2)
        self._limited = np.flatnonzero(np.isfinite(ratios))
        self._ratios = ratios[self._limited]
        limited = constraints.quantized[self._limited]
        self._signals = signals[np.isin(antenna, limited) & (resolved > 0)]
        self._resolved = np.sqrt(resolved[self._signals])
        self._signal_slot = np.searchsorted(limited, antenna[self._signals])
        heads = rows.add_cones(self._signal_slot, rows.pick(self._signals), 1.0, spare=1)
        rows.put(heads, rows.pick(logged[self._limited]), 1.0)

    def _add_pools(self, rows: Rows, signals: Ints, norms: Ints) -> None:
        """‖w‖ ≤ t over the entries of each pool, in units of t."""
        hearing = self._powers.hearing
        self._pooled = signals.reshape(2, -1)[:, hearing.pooled].ravel()
        self._pool_slot = np.tile(hearing.pool, 2)
        heads = rows.add_cones(self._pool_slot, rows.pick(self._pooled), 1.0, spare=1)
        rows.put(heads, rows.pick(norms), 1.0)

    def _add_leaks(self, rows: Rows, signals: Ints) -> None:
        """g·wₖ − y = 0, after the last cone.

        The unit is that of y, and not of the terms that cancel in it, since a solver's tolerance
        has to hold at the bottom of a null. So each channel coefficient has a gain, and `mix`
        only its phase.
        """
        leaks = self._powers.leaks
        first = rows.sizes.sum()
        count = len(self._powers.leak_beam)
        real, imag = map(rows.pick, signals.reshape(2, -1)[:, leaks.col])
        at = first + leaks.row
        phases = leaks.data / abs(leaks.data)
        rows.put(at, real, phases.real)
        rows.put(at, imag, -phases.imag)
        rows.put(at + count, real, phases.imag)
        rows.put(at + count, imag, phases.real)
        rows.put(first + np.arange(2 * count), rows.pick(self._leaks), -1.0)

    def _bends(
        self, budgets: Budgets, scales: Scales, term_units: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Charge ½cu² with S ≤ t + u, as ‖(s − 1, 2·terms/√U)‖ ≤ s + 1 for s = (t + u)/U.

        Returns the gains and offsets of those cones, and the units and squares of u.
        """
        limits, _, curvatures, knees = (column[self._budgets] for column in budgets)
        curved = (curvatures > 0) & (knees < limits)
        unit = np.maximum(scales.budget_use[self._budgets], knees)
        cost = np.where(curved, curvatures * unit**2 / (2 * scales.cost), 1.0)
        reach = np.maximum(cost, 1) ** -0.5
        # A straight budget keeps an empty cone, so that the layout need not change.
        gains = np.r_[term_units * (2 * curved / np.sqrt(unit))[self._term_slot], curved * reach]
        share = np.where(curved, knees / unit, 1.0)
        return gains, np.r_[share + 1, share - 1], reach * unit, np.minimum(cost, 1)
