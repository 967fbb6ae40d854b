"""The load model, compiled: who serves each row, the loads' fixed point, and its derivatives.

The words are those of `loads`. A row hears its strongest cells one by one, and the rest as a sum
that is renewed less often.
"""

import math
from typing import Annotated

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, Floats2, Ints2
from cranopt._jit.compiling import exported, inline, kernel
from cranopt.operation.shutdown.loads import NEAREST, LoadModel, largest

_MOST_HEARD = 32
_NEIGHBOURS = 24  # the cells whose load one cell's interference is known to move
_PARTNERS = 12
_LEAST_DERIVATIVE = 2e-4
LEAST_PASSED = 4e-4  # a smaller change of a load is left to the next iteration
unsigned = np.uint64  # numba then leaves out the test for a negative index


class Links(Bundle):
    """What all slots share. The entries are listed by row, and again by cell."""

    first_row: Ints  # (places + 1,)
    place: Ints  # (rows,)
    home: Ints
    weight: Floats
    start: Ints  # (rows + 1,)
    cell: Ints  # (entries,)
    heard: Floats
    cell_start: Ints  # (cells + 1,)
    cell_row: Ints  # (entries,)
    cell_heard: Floats
    bandwidth_hz: Floats  # (cells,)
    capacity_hz: Floats
    may_lose: Floats  # of the weight of its rows
    awake_w: Floats2  # (cells, steps) above sleep, at even loads from 0 to 1
    partner: Ints2  # (cells, 12) those that share most of its area, or -1
    overlap: Floats2  # how much
    covers: float
    max_bits: float


_ByCell = Annotated[Floats, "cells"]
_ByRow = Annotated[Floats, "rows"]
_ByPlace = Annotated[Floats, "places"]


class State(Bundle):
    """One slot."""

    awake: Annotated[Mask, "cells"]
    load: _ByCell
    sent: _ByCell  # the load with which it counts in `total`
    needed: _ByCell  # the load that its rows need at the others' present loads
    kept: _ByCell  # the load of a cell that is no row's home
    lost: _ByCell  # the weight of its rows that no awake cell covers
    limit: _ByCell
    penalty_w: _ByCell  # for each unit of load past the limit
    aim: _ByCell  # a load below the limit
    stiffness_w: _ByCell  # times the square of the load past the aim
    waking_w: _ByCell  # what being awake costs in switches
    demand: _ByRow
    server: Annotated[Ints, "rows"]  # or -1
    signal: _ByRow
    total: _ByRow  # all that it hears
    far: _ByRow  # the part of that from cells that are not listed
    cost: _ByRow  # load for each bit/s
    slope: _ByRow  # of the row's load by its interference
    moved: _ByPlace  # the traffic of sleeping homes
    width: _ByPlace  # the servers' bandwidths
    neighbours: Annotated[Ints, "cells"]  # how many each has
    neighbour: Annotated[Ints, "cells", "neighbours"]
    derivative: Annotated[Floats, "cells", "neighbours"]  # of the neighbour's load by the cell's
    # What the move in hand would change.
    change: _ByCell
    passed: _ByCell  # the part of it that the neighbours have had
    losing: _ByCell
    is_touched: Annotated[Mask, "cells"]
    touched: Annotated[Ints, "cells"]
    touched_count: int


def links_of(model: LoadModel, awake_w: Floats, max_coverage_loss: float) -> Links:
    rows = len(model.home)
    counts = np.minimum(np.diff(model.start), model.covering.clip(NEAREST, _MOST_HEARD))
    start = np.r_[0, np.cumsum(counts)]
    kept = (model.start[:-1] - start[:-1]).repeat(counts) + np.arange(start[-1])
    cell = model.cell[kept].astype(np.int64)
    heard = model.heard[kept]
    by_cell = np.argsort(cell, kind="stable")
    partner, overlap = largest(model.overlaps(), _PARTNERS)
    return Links(
        first_row=model.place.searchsorted(np.arange(len(model.cells.weights) + 1)),
        place=model.place,
        home=model.home,
        weight=model.weight,
        start=start,
        cell=cell,
        heard=heard,
        cell_start=np.r_[0, np.cumsum(np.bincount(cell, minlength=model.size))],
        cell_row=np.arange(rows).repeat(counts)[by_cell],
        cell_heard=heard[by_cell],
        bandwidth_hz=model.cells.bandwidth_hz,
        capacity_hz=model.capacity_hz,
        may_lose=max_coverage_loss * model.area,
        awake_w=np.ascontiguousarray(awake_w),
        partner=partner,
        overlap=overlap,
        covers=model.covers,
        max_bits=model.cells.max_bits_per_hz,
    )


def new_state(links: Links) -> State:
    return arena.zeros(
        State,
        cells=len(links.bandwidth_hz),
        rows=len(links.home),
        places=len(links.first_row) - 1,
        neighbours=_NEIGHBOURS,
    )


@inline
def strongest_awake(links: Links, state: State, row: int) -> tuple[int, float]:
    for entry in range(links.start[row], links.start[row + 1]):
        if links.heard[entry] < links.covers:
            break
        if state.awake[links.cell[entry]]:
            return links.cell[entry], links.heard[entry]
    return -1, 0.0


@inline
def _listed(links: Links, state: State, row: int) -> float:
    """What a row hears of its listed cells."""
    total = 0.0
    for entry in range(unsigned(links.start[row]), unsigned(links.start[row + 1])):
        total += links.heard[entry] * state.sent[unsigned(links.cell[entry])]
    return total


@inline
def touch(state: State, cell: int) -> None:
    if not state.is_touched[cell]:
        state.is_touched[cell] = True
        state.touched[state.touched_count] = cell
        state.touched_count += 1


@inline
def add_load(state: State, cell: int, load: float) -> None:
    touch(state, cell)
    state.change[cell] += load


@kernel
def forget(state: State) -> None:
    for index in range(state.touched_count):
        cell = state.touched[index]
        state.is_touched[cell] = False
        state.change[cell] = state.passed[cell] = state.losing[cell] = 0.0
    state.touched_count = 0


@exported
def assign(links: Links, state: State) -> None:
    """Find every row's server, the traffic that moves, and the coverage that is lost."""
    for cell in range(len(state.lost)):
        state.lost[cell] = 0.0
    for place in range(len(state.moved)):
        moved = width = 0.0
        for row in range(links.first_row[place], links.first_row[place + 1]):
            server, signal = strongest_awake(links, state, row)
            state.server[row] = server
            state.signal[row] = signal
            if server >= 0:
                width += links.bandwidth_hz[server]
            if server != links.home[row]:
                moved += state.demand[row]
        state.moved[place] = moved
        state.width[place] = width
        if width == 0:
            for row in range(links.first_row[place], links.first_row[place + 1]):
                state.lost[links.home[row]] += links.weight[row]


@kernel
def pass_on(state: State, least: float, passes: int) -> None:
    """Add what the changes of load do to the neighbours' loads, and theirs in turn."""
    for _ in range(passes):
        for index in range(state.touched_count):
            cell = state.touched[index]
            busy = min(max(state.load[cell] + state.change[cell], 0.0), 1.0)
            news = busy - min(state.load[cell], 1.0) - state.passed[cell]
            if abs(news) < least:
                continue
            state.passed[cell] += news
            for slot in range(state.neighbours[cell]):
                other = state.neighbour[cell, slot]
                if state.awake[other]:
                    add_load(state, other, news * state.derivative[cell, slot])


@kernel
def apply_changes(state: State) -> None:
    for index in range(state.touched_count):
        cell = state.touched[index]
        state.load[cell] = max(state.load[cell] + state.change[cell], 0.0) * state.awake[cell]
        state.lost[cell] += state.losing[cell]
    forget(state)


@exported
def measure(links: Links, state: State) -> None:
    """Find every row's cost and slope at the present loads, and the loads that those need."""
    for cell in range(len(state.load)):
        state.load[cell] *= state.awake[cell]
        state.sent[cell] = min(state.load[cell], 1.0)
        state.needed[cell] = state.kept[cell] * state.awake[cell]
    for row in range(len(state.server)):
        state.total[row] = _listed(links, state, row) + state.far[row]
        server = state.server[row]
        if server < 0:
            continue
        place = links.place[row]
        carried = state.moved[place] * links.bandwidth_hz[server] / state.width[place]
        if server == links.home[row]:
            carried += state.demand[row]
        disturbance = 1 + max(state.total[row] - state.signal[row] * state.sent[server], 0.0)
        sinr = state.signal[row] / disturbance
        nats = math.log(1 + sinr)
        bits = min(nats / math.log(2), links.max_bits)
        state.cost[row] = 1 / (links.capacity_hz[server] * bits)
        load = carried * state.cost[row]
        state.needed[server] += load
        state.slope[row] = (bits < links.max_bits) * load * sinr / ((1 + sinr) * nats * disturbance)


@exported
def hear_far(links: Links, state: State, total: Floats) -> None:
    """Take the cells that are not listed from all that each row hears at the present loads."""
    for cell in range(len(state.load)):
        state.sent[cell] = min(state.load[cell], 1.0)
    for row in range(len(total)):
        # A difference this small is the rounding of `total`.
        far = total[row] - _listed(links, state, row)
        state.far[row] = far if far > 1e-6 * total[row] else 0.0


@exported
def iterate(links: Links, state: State, passes: int) -> float:
    """One step towards the fixed point, and how far the loads were from those that they need.

    With `passes`, the derivatives carry the step further, as in Newton's method.
    """
    measure(links, state)
    furthest = 0.0
    for cell in range(len(state.load)):
        step = state.needed[cell] - state.load[cell]
        furthest = max(furthest, abs(step))
        add_load(state, cell, step)
    pass_on(state, 0.01 * min(furthest, LEAST_PASSED), passes)
    apply_changes(state)
    return furthest


@exported
def differentiate(links: Links, state: State) -> None:
    """Find each cell's neighbours, whose loads its own moves most. `measure` comes first."""
    for cell in range(len(state.load)):
        for entry in range(links.cell_start[cell], links.cell_start[cell + 1]):
            row = links.cell_row[entry]
            # Where a cell is the stronger, it would serve and not interfere.
            if links.cell_heard[entry] <= state.signal[row] and state.server[row] != cell:
                add_load(state, state.server[row], state.slope[row] * links.cell_heard[entry])
        least = _LEAST_DERIVATIVE
        count = _NEIGHBOURS + 1
        while count > _NEIGHBOURS:
            count = 0
            for index in range(state.touched_count):
                other = state.touched[index]
                if state.change[other] > least:
                    if count < _NEIGHBOURS:
                        state.neighbour[cell, count] = other
                        state.derivative[cell, count] = state.change[other]
                    count += 1
            least *= 2
        state.neighbours[cell] = count
        forget(state)
