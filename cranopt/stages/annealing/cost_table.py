"""The true power model as tables, so that compiled loops can price a user's Python curves."""

import numpy as np

from cranopt._arrays import Floats
from cranopt._jit.bundles import Bundle, Ints2, Mask2
from cranopt._jit.compiling import inline, kernel
from cranopt.ir import Problem
from cranopt.ir.terms import LEAST_W_PER_W, LoadCurves

LOAD, BACKHAUL = 0, 1


class CostTable(Bundle):
    """Piecewise linear curves without their jumps at zero, which are part of `wake_w`."""

    wake_w: Floats
    first: Ints2  # (LOAD or BACKHAUL, stations) first sample of each curve
    last: Ints2
    loads: Floats
    watts: Floats
    slopes: Floats  # to the next sample
    behind: Mask2  # (hops, stations)
    hop_wake_w: Floats
    curved: int  # whether any station's load curve is not a line


def tabulate(problem: Problem) -> CostTable:
    costs = problem.costs
    first, last = np.zeros((2, 2, problem.constraints.stations), np.int64)
    loads, watts, slopes, filled = [], [], [], 0
    for kind, groups in ((LOAD, costs.station_loads), (BACKHAUL, costs.backhaul_loads)):
        for _, profile, stations in groups:
            first[kind, stations], filled = filled, filled + len(profile.loads)
            last[kind, stations] = filled - 1
            loads.append(profile.loads)
            watts.append(profile.rise_w)
            slopes += [np.diff(profile.rise_w) / np.diff(profile.loads), np.zeros(1)]
    return CostTable(
        costs.wake_w,
        first,
        last,
        np.concatenate(loads),
        np.concatenate(watts),
        np.concatenate(slopes),
        costs.hop_stations,
        costs.hop_wake_w,
        any(not group.profile.is_line for group in costs.station_loads),
    )


def typical_slopes(problem: Problem) -> Floats:
    """Each station's watts drawn per watt sent: exact for a line, and a start for a curve."""
    return LoadCurves(
        problem.costs.station_loads, concave_hull=False, least_slope=LEAST_W_PER_W
    ).typical


@inline
def drawn(costs: CostTable, kind: int, station: int, load: float) -> float:
    """Watts on one of a station's two curves. The last piece carries on past the table."""
    low, high = costs.first[kind, station], costs.last[kind, station]
    while high - low > 1:
        middle = (low + high) >> 1
        if costs.loads[middle] <= load:
            low = middle
        else:
            high = middle
    return float(costs.watts[low] + (load - costs.loads[low]) * costs.slopes[low])


@kernel
def slope(costs: CostTable, kind: int, station: int, load: float, width: float) -> float:
    """A curve's mean slope from load / width to load × width, which sees past kinks and jumps."""
    low, high = load / width, load * width
    return (drawn(costs, kind, station, high) - drawn(costs, kind, station, low)) / (high - low)
