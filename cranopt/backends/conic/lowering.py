"""The one lowering of a subproblem to a real, sparse cone program, and the way back."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cranopt._arrays import Floats, Ints
from cranopt.backends.conic.scales import Scales
from cranopt.ir import Constraints, Point, Subproblem


@dataclass(frozen=True, eq=False)
class Layout:
    """What all programs of one feasible set share.

    The rows are  mix @ (gains * x[picks]) + shift @ offsets. Consecutive ones form second-order
    cones of `cone_sizes`, in which the first row is at least the norm of the others. The channel
    sits in `mix`, so a model needs only a few parameters for each variable.
    """

    mix: sparse.csr_array
    picks: Ints
    shift: sparse.csr_array
    cone_sizes: Ints
    logged: Ints

    def cones_by_size(self) -> list[Ints]:
        """Row numbers, as one (cones, size) array for each size of cone."""
        sizes = self.cone_sizes
        starts = sizes.cumsum() - sizes
        return [starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """minimise  Σᵢ squaresᵢ xᵢ² − Σⱼ logsⱼ ln x[loggedⱼ]  with the layout's rows in their cones.

    x holds Re w, Im w, q and each station's power past its knee, in `units`.
    """

    layout: Layout
    squares: Floats
    logs: Floats
    gains: Floats
    offsets: Floats
    units: Floats
    constraints: Constraints

    def point(self, x: Floats) -> Point:
        """The way back: the point that a solution stands for."""
        constraints, values = self.constraints, x * self.units
        entries = len(constraints.entry_user)
        coefficients = values[:entries] + 1j * values[entries : 2 * entries]
        if not constraints.compressed:
            return Point(coefficients)
        noise = np.zeros(constraints.antennas)
        noise[constraints.fed] = values[self.layout.logged] ** 2
        return Point(coefficients, noise)


class Lowering:
    """The cones of one feasible set, laid out once. Calling it fills in a subproblem's numbers.

    Args:
        constraints: the feasible set.
        level: (users,) expected interference plus noise, the unit of each SINR cone.
        bent: whether to leave room for `Subproblem.curvatures`.
    """

    def __init__(self, constraints: Constraints, level: Floats, *, bent: bool) -> None:
        self.constraints, self.level, self.bent = constraints, level, bent
        self._fed = constraints.fed if constraints.compressed else constraints.fed[:0]
        antenna = np.r_[constraints.entry_antenna, constraints.entry_antenna, self._fed]
        self._stations, self._slot = np.unique(
            constraints.antenna_station[antenna], return_inverse=True
        )
        amplitudes = np.arange(len(antenna))
        signals, logged = np.split(amplitudes, [2 * len(constraints.entry_user)])

        rows = _Rows()
        shifted = [_add_sinr_cones(rows, constraints, level, rows.pick(amplitudes), self._fed)]
        per_budget = constraints.max_power_w[self._stations][self._slot] ** -0.5
        shifted.append(rows.add_cones(self._slot, amplitudes, per_budget, spare=1))

        ratios = np.full(constraints.antennas, np.inf)
        if constraints.compressed and constraints.max_signal_ratio is not None:
            ratios = constraints.max_signal_ratio
        self._limited = np.flatnonzero(np.isfinite(ratios[self._fed]))
        self._ratios = ratios[self._fed[self._limited]]
        self._capped = signals[np.isfinite(ratios[antenna[signals]])]
        self._cap = np.searchsorted(self._fed[self._limited], antenna[self._capped])
        heads = rows.add_cones(self._cap, rows.pick(self._capped), 1.0, spare=1)
        rows.put(heads, rows.pick(logged[self._limited]), 1.0)

        if bent:
            heads = rows.add_cones(self._slot, rows.pick(amplitudes), 1.0, spare=2)
            excess = rows.pick(len(amplitudes) + np.arange(len(heads)))
            rows.put(heads, excess, 1.0)
            rows.put(heads + 1, excess, 1.0)
            shifted += [heads, heads + 1]
        self.layout = rows.finish(np.concatenate(shifted), logged)

    def __call__(self, subproblem: Subproblem, scales: Scales) -> ConicProgram:
        """The program with variables and an objective of the sizes in `scales`."""
        constraints = self.constraints
        powers = np.r_[scales.beam_w, scales.beam_w, scales.noise_w]
        weights, logs = np.tile(subproblem.beam_weights, 2), np.zeros(0)
        if constraints.compressed:
            assert subproblem.noise_weights is not None and subproblem.log_weights is not None
            weights = np.r_[weights, subproblem.noise_weights[self._fed]]
            logs = 2 * subproblem.log_weights[self._fed] / scales.cost
        units, squares = np.sqrt(powers), weights * powers / scales.cost
        most = np.sqrt(self._ratios * scales.noise_w[self._limited])
        gains = np.r_[units, units[self._capped] / most[self._cap], np.ones(len(most))]
        budgets = (subproblem.max_power_w / constraints.max_power_w)[self._stations]
        offsets = np.r_[self.level**-0.5, np.sqrt(budgets)]
        if self.bent:
            # Charge ½cu² with P ≤ t + u, as ‖(s − 1, 2w/√U)‖ ≤ s + 1 for s = (t + u)/U.
            bends, knees_w = np.zeros((2, len(self._stations)))
            if subproblem.curvatures is not None and subproblem.knees_w is not None:
                bends = subproblem.curvatures[self._stations]
                knees_w = subproblem.knees_w[self._stations]
            curved = (bends > 0) & (knees_w < subproblem.max_power_w[self._stations])
            unit_w = np.maximum(scales.station_w[self._stations], knees_w)
            cost = np.where(curved, bends * unit_w**2 / (2 * scales.cost), 1.0)
            reach = np.maximum(cost, 1) ** -0.5
            # A straight station keeps an empty cone, so that the layout need not change.
            gains = np.r_[gains, units * (2 * curved / np.sqrt(unit_w))[self._slot], curved * reach]
            share = np.where(curved, knees_w / unit_w, 1.0)
            offsets = np.r_[offsets, share + 1, share - 1]
            units, squares = np.r_[units, reach * unit_w], np.r_[squares, np.minimum(cost, 1)]
        return ConicProgram(self.layout, squares, logs, gains, offsets, units, constraints)


class _Rows:
    """A layout under construction."""

    def __init__(self) -> None:
        self.picks, self.sizes = np.zeros((2, 0), np.int64)
        self.cells: list[tuple[Ints, Ints, Floats]] = []

    def pick(self, variables: Ints) -> Ints:
        """Give each variable one more gain. Returns their columns of `mix`."""
        self.picks = np.r_[self.picks, variables]
        return np.arange(len(self.picks) - len(variables), len(self.picks))

    def put(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self.cells.append((rows, columns, np.broadcast_to(values, rows.shape)))

    def open(self, sizes: Ints) -> Ints:
        """Append empty cones, and return their first rows."""
        first = self.sizes.sum() + sizes.cumsum() - sizes
        self.sizes = np.r_[self.sizes, sizes]
        return np.asarray(first)

    def add_cones(self, cone: Ints, columns: Ints, values: Floats | float, *, spare: int) -> Ints:
        """Give each column a row in its cone, after `spare` empty ones. Returns the first rows."""
        rank = np.argsort(np.argsort(cone, kind="stable"))
        self.put(self.sizes.sum() + rank + spare * (cone + 1), columns, values)
        return self.open(np.bincount(cone) + spare)

    def finish(self, shifted: Ints, logged: Ints) -> Layout:
        rows, columns, values = map(np.concatenate, zip(*self.cells, strict=True))
        height, count = int(self.sizes.sum()), len(shifted)
        mix = sparse.csr_array((values, (rows, columns)), (height, len(self.picks)))
        mix.eliminate_zeros()
        shift = sparse.csr_array((np.ones(count), (shifted, np.arange(count))), (height, count))
        return Layout(mix, self.picks, shift, self.sizes, logged)


def _add_sinr_cones(
    rows: _Rows, constraints: Constraints, level: Floats, columns: Ints, fed: Ints
) -> Ints:
    """Re(hₖᴴwₖ)/√γₖ ≥ ‖(1, hₖᴴwⱼ for j ≠ k, |hₖₙ|qₙ)‖. Returns the rows left for the 1."""
    entries, channel = len(constraints.entry_user), constraints.channel / np.sqrt(level)[:, None]
    real, imag, noise = np.split(columns, [entries, 2 * entries])
    heads = rows.open(np.full(constraints.users, 2 * constraints.users + len(fed)))
    hearer, entry = np.indices((constraints.users, entries)).reshape(2, -1)
    beam, taps = constraints.entry_user[entry], channel[hearer, constraints.entry_antenna[entry]]
    other = beam != hearer
    taps = np.where(other, taps, taps / np.sqrt(constraints.sinr_targets[hearer]))
    at = heads[hearer] + np.where(other, 2 * (beam + (beam < hearer)), 0)
    rows.put(at, real[entry], taps.real)
    rows.put(at, imag[entry], -taps.imag)
    rows.put(at + 1, real[entry], taps.imag * other)
    rows.put(at + 1, imag[entry], taps.real * other)
    hearer, slot = np.indices((constraints.users, len(fed))).reshape(2, -1)
    amplitudes = np.asarray(abs(channel[hearer, fed[slot]]), float)
    rows.put(heads[hearer] + 2 * constraints.users + slot, noise[slot], amplitudes)
    return heads + 1
