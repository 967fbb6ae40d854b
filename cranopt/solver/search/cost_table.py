"""The objective and the constraints on counts as tables, so that compiled loops can price them."""

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import inline, kernel
from cranopt.ir.counts import CountCap, Counts
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import Matrix
from cranopt.model.power.curve_set import CurveSet


class Curves(Bundle):
    """A piecewise linear curve for each element, without its jump at zero."""

    first: Ints  # (elements) its first sample
    last: Ints
    loads: Floats
    watts: Floats
    slopes: Floats  # to the next sample
    bent: int  # whether any is not a line


class Columns(Bundle):
    """What each of some binary variables or rates adds to the rows of a table."""

    start: Ints
    row: Ints
    weight: Floats


class Maxima(Bundle):
    """The table's last rows, in runs of which only the most expensive counts."""

    start: Ints  # (runs + 1) among these rows
    curves: Curves
    idle_w: Floats
    jump_w: Floats


class CostTable(Bundle):
    """Linear costs, and a row for each count that has a curve, a jump or a limit."""

    wake_w: Floats  # (stations)
    link_w: Floats  # (links)
    loads: Curves  # of the budgets
    curves: Curves  # of the rows
    maxima: Maxima
    jump_w: Floats  # (rows)
    offset: Floats
    limit: Floats
    unit: Floats  # a typical weight of the row
    idling_w: Floats  # for each unit over the limit, if silent stations can wake to meet it
    least_w_per_w: float
    penalty_w: float  # for each `unit` over any other limit


def tabulate(
    problem: LoweredProblem, links: Ints, penalty_w: float
) -> tuple[CostTable, Counts | None]:
    """The table for these of the problem's links, and the weights of its rows if it has any."""
    objective = problem.objective
    caps = problem.count_caps
    parts = [part.counts for part in objective.curved] + [gate.members for gate in objective.gates]
    parts += [cap.counts for cap in caps] + [part.counts for part in objective.maxima]
    runs = [CurveSet.lines(np.zeros(0)), *(part.curves for part in objective.maxima)]
    pooled = CurveSet.joined(runs)
    curves = [part.curves for part in objective.curved]
    priced = sum(len(each.slope) for each in curves)
    gated = np.concatenate([np.zeros(priced), *(gate.watts for gate in objective.gates)])
    limit = np.concatenate([gated + np.inf, *(cap.allowed for cap in caps), pooled.slope + np.inf])
    offset, unit, idling_w, jump_w = np.zeros((4, len(limit)))
    jump_w[: len(gated)] = gated
    counts = None
    if parts:
        counts = Counts.stacked(parts).on(problem.link_index[links])
        station = problem.constraints.link_station[links]
        mbps = problem.link_mbps[links]
        sizes = abs(counts.stations), abs(counts.carrying(station, mbps))
        offset = counts.offset
        cells = sum((size > 0).sum(1) for size in sizes)
        unit = (sum(size.sum(1) for size in sizes) + 1e-100) / np.maximum(cells, 1)
        idling_w[len(gated) : len(limit) - len(pooled.slope)] = _idling_w(caps, objective.wake_w)
    table = CostTable(
        wake_w=objective.wake_w,
        link_w=problem.bound.link_w[links],
        loads=_curves(objective.loads),
        curves=_curves(CurveSet.joined([*curves, CurveSet.lines(np.zeros(len(limit) - priced))])),
        maxima=Maxima(
            np.cumsum([len(run.slope) for run in runs], dtype=np.int64),
            _curves(pooled),
            pooled.idle_w,
            pooled.jump_w,
        ),
        jump_w=jump_w,
        offset=offset,
        limit=limit + 1e-9 * unit,  # running sums drift
        unit=unit,
        idling_w=idling_w,
        least_w_per_w=objective.least_w_per_w,
        penalty_w=penalty_w,
    )
    return table, counts


def columns_of(weights: Matrix | None, count: int) -> Columns:
    """From a (rows, `count`) matrix, or none."""
    if weights is None:
        return Columns(np.zeros(count + 1, np.int64), np.zeros(0, np.int64), np.zeros(0))
    cells = weights.tocsc()
    return Columns(cells.indptr.astype(np.int64), cells.indices.astype(np.int64), cells.data * 1.0)


def _idling_w(caps: tuple[CountCap, ...], wake_w: Floats) -> Floats:
    """The cheapest way to meet each lower limit on awake stations that no upper limit opposes."""
    if not caps:
        return np.zeros(0)
    counts = Counts.stacked([cap.counts for cap in caps])
    cells = counts.stations.tocoo()
    opposed = np.isin(cells.col, cells.col[cells.data > 0])
    watts = np.full(len(counts.offset), np.inf)
    np.minimum.at(watts, cells.row, (wake_w[cells.col] + 1e-9) / abs(cells.data))
    watts[cells.row[opposed]] = np.inf
    on_links = (abs(counts.links).sum(1) + abs(counts.backhaul).sum(1)) > 0
    return np.where(np.isinf(watts) | on_links, 0.0, watts)


def _curves(curves: CurveSet) -> Curves:
    count = len(curves.slope)
    bent = curves.bent
    first = np.arange(count)
    last = np.arange(count)
    filled = count
    loads = [np.zeros(count)]
    watts = [np.zeros(count)]
    slopes = [curves.slope]
    for _, profile, rows, _ in bent:
        first[rows] = filled
        filled = filled + len(profile.loads)
        last[rows] = filled - 1
        loads.append(profile.loads)
        watts.append(profile.rise_w)
        slopes += [np.diff(profile.rise_w) / np.diff(profile.loads), np.array([profile.last_slope])]
    arrays = np.concatenate(loads), np.concatenate(watts), np.concatenate(slopes)
    return Curves(first.astype(np.int64), last.astype(np.int64), *arrays, bool(bent))


@inline
def drawn(curves: Curves, element: int, load: float) -> float:
    """Watts on one curve, which goes on straight past its last sample."""
    low = curves.first[element]
    high = curves.last[element] + 1
    while high - low > 1:
        middle = (low + high) >> 1
        if curves.loads[middle] <= load:
            low = middle
        else:
            high = middle
    return float(curves.watts[low] + (load - curves.loads[low]) * curves.slopes[low])


@kernel
def slope(curves: Curves, element: int, load: float, width: float) -> float:
    """A curve's mean slope from load / width to load × width, which sees past kinks and jumps."""
    if curves.first[element] == curves.last[element] or not load > 0:
        return float(curves.slopes[curves.first[element]])
    low = load / width
    high = load * width
    return (drawn(curves, element, high) - drawn(curves, element, low)) / (high - low)


@inline
def breaks(table: CostTable, row: int, value: float) -> bool:
    """Whether a row at `value` misses a constraint."""
    return bool(value > table.limit[row] and not table.idling_w[row])


@kernel
def row_w(table: CostTable, row: int, value: float) -> float:
    """What a row costs at `value`, with its penalty."""
    over = value - table.limit[row]
    if over > 0:
        return float(table.idling_w[row] * over or table.penalty_w * (0.5 + over / table.unit[row]))
    return float(drawn(table.curves, row, value) + (table.jump_w[row] if value > 0.5 else 0.0))


@kernel
def maxima_w(table: CostTable, values: Floats) -> float:
    """What the maxima cost at these values of all rows, which `row_w` leaves out."""
    maxima = table.maxima
    watts = 0.0
    first = len(values) - len(maxima.idle_w)
    for run in range(len(maxima.start) - 1):
        highest_w = 0.0
        for row in range(maxima.start[run], maxima.start[run + 1]):
            value = max(values[first + row], 0.0)
            jump_w = maxima.jump_w[row] if value > 1e-9 * table.unit[first + row] else 0.0
            highest_w = max(
                highest_w, maxima.idle_w[row] + jump_w + drawn(maxima.curves, row, value)
            )
        watts += highest_w
    return watts


@kernel
def add_column(columns: Columns, column: int, amount: float, values: Floats) -> None:
    """Add `amount` of one column to the rows' `values`."""
    for cell in range(columns.start[column], columns.start[column + 1]):
        values[columns.row[cell]] += amount * columns.weight[cell]
