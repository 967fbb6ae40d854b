"""What waking one cell or putting it to sleep would change, compiled.

A move hands over the traffic of its places exactly. What that does to the interference elsewhere
follows from the derivatives of the loads, so its work does not grow with the network.
"""

import math

from cranopt._base.arrays import Floats, Ints
from cranopt._jit.compiling import exported, inline, kernel
from cranopt.operation.shutdown.kernels import (
    LEAST_PASSED,
    Links,
    State,
    add_load,
    apply_changes,
    forget,
    pass_on,
    strongest_awake,
    touch,
    unsigned,
)

_PASSES = 3


@inline
def _hand_over(links: Links, state: State, row: int, silenced: float, keep: bool) -> None:
    """Give a row to its strongest awake cell, and divide its place's traffic anew.

    `silenced` is the part of its `total` that comes from a cell that has just fallen asleep.
    """
    place = links.place[row]
    old = state.server[row]
    new, signal = strongest_awake(links, state, row)
    if new == old:
        return
    home = links.home[row]
    moved = max(state.moved[place] + state.demand[row] * ((old == home) - (new == home)), 0.0)
    width = links.bandwidth_hz[new] if new >= 0 else 0.0
    rows = range(links.first_row[place], links.first_row[place + 1])
    for other in rows:
        if other != row and state.server[other] >= 0:
            width += links.bandwidth_hz[state.server[other]]
    before = state.moved[place] / state.width[place] if state.width[place] else 0.0
    after = moved / width if width else 0.0
    losing = int(width == 0) - int(state.width[place] == 0)

    for other in rows:
        server = state.server[other]
        if other != row and server >= 0:
            add_load(
                state, server, (after - before) * links.bandwidth_hz[server] * state.cost[other]
            )
        if losing:
            touch(state, links.home[other])
            state.losing[links.home[other]] += links.weight[other] * losing
    if old >= 0:
        carried = before * links.bandwidth_hz[old] + state.demand[row] * (old == home)
        add_load(state, old, -carried * state.cost[row])
    cost = 0.0
    if new >= 0:
        sinr = signal / (1 + max(state.total[row] - silenced - signal * state.sent[new], 0.0))
        bits = min(math.log(1 + sinr) / math.log(2), links.max_bits)
        cost = 1 / (links.capacity_hz[new] * bits)
        carried = after * links.bandwidth_hz[new] + state.demand[row] * (new == home)
        add_load(state, new, carried * cost)
    if keep:
        state.server[row] = new
        state.signal[row] = signal
        state.cost[row] = cost
        state.moved[place] = moved
        state.width[place] = width


@kernel
def _switch(links: Links, state: State, cell: int, keep: bool) -> None:
    """Wake a cell or put it to sleep, and note the direct changes of load.

    Without `keep` the rows stay as they were.
    """
    silenced = state.sent[cell] * state.awake[cell]
    state.awake[cell] = not state.awake[cell]
    for entry in range(unsigned(links.cell_start[cell]), unsigned(links.cell_start[cell + 1])):
        row = links.cell_row[entry]
        if links.cell_heard[entry] >= max(state.signal[unsigned(row)], links.covers):
            _hand_over(links, state, row, silenced * links.cell_heard[entry], keep)
    touch(state, cell)
    if not state.awake[cell]:
        state.change[cell] = -state.load[cell]


@kernel
def _send(links: Links, state: State, cell: int, load: float) -> None:
    """Let the rows hear a cell at this load."""
    news = min(load, 1.0) - state.sent[cell]
    state.sent[cell] += news
    for entry in range(unsigned(links.cell_start[cell]), unsigned(links.cell_start[cell + 1])):
        state.total[unsigned(links.cell_row[entry])] += news * links.cell_heard[entry]


@inline
def _drawn_w(links: Links, state: State, cell: int, load: float) -> float:
    """By an awake cell above its sleep, with its switches."""
    steps = links.awake_w.shape[1] - 1
    at = min(max(load, 0.0), 1.0) * steps
    step = min(int(at), steps - 1)
    rise_w = links.awake_w[cell, step + 1] - links.awake_w[cell, step]
    return float(links.awake_w[cell, step] + (at - step) * rise_w + state.waking_w[cell])


@inline
def _watts(links: Links, state: State, cell: int, load: float) -> float:
    """The same with its penalties."""
    penalty_w = state.penalty_w[cell] * max(load - state.limit[cell], 0.0)
    penalty_w += state.stiffness_w[cell] * max(load - state.aim[cell], 0.0) ** 2
    return _drawn_w(links, state, cell, load) + float(penalty_w)


@kernel
def _extra_w(links: Links, state: State, first: int, second: int) -> float:
    """What the move in hand costs, which has switched these cells."""
    pass_on(state, LEAST_PASSED, _PASSES)
    extra_w = 0.0
    for index in range(state.touched_count):
        cell = state.touched[index]
        losing = state.losing[cell]
        if losing > 1e-9 and state.lost[cell] + losing > links.may_lose[cell]:
            return math.inf
        if state.awake[cell]:
            extra_w += _watts(links, state, cell, state.load[cell] + state.change[cell])
        if state.awake[cell] != (cell in (first, second)):
            extra_w -= _watts(links, state, cell, state.load[cell])
    return extra_w


@kernel
def _keep(links: Links, state: State, cell: int) -> None:
    """Make the move in hand, whose last switch was of this cell and left the rows as they were."""
    apply_changes(state)
    state.awake[cell] = not state.awake[cell]
    _switch(links, state, cell, True)  # for its rows, since the loads have it already
    _send(links, state, cell, state.load[cell])


@kernel
def _try_one(links: Links, state: State, cell: int, allowance_w: float) -> bool:
    _switch(links, state, cell, False)
    is_better = _extra_w(links, state, cell, cell) < allowance_w
    if is_better:
        _keep(links, state, cell)
    else:
        state.awake[cell] = not state.awake[cell]
    forget(state)
    return is_better


@kernel
def _try_swap(links: Links, state: State, closing: int, waking: int, allowance_w: float) -> bool:
    sent = state.sent[closing]
    _switch(links, state, closing, True)
    _send(links, state, closing, 0.0)
    _switch(links, state, waking, False)
    is_better = _extra_w(links, state, closing, waking) < allowance_w
    if is_better:
        _keep(links, state, waking)
    else:
        state.awake[waking] = False
        _send(links, state, closing, sent)
        _switch(links, state, closing, True)
    forget(state)
    return is_better


@exported
def sweep(links: Links, state: State, cells: Ints, partners: Ints, allowance_w: Floats) -> int:
    """Switch each of these cells in turn, if that costs less than its allowance. Count those.

    A cell that cannot sleep so then tries to change places with its partner, if that one sleeps.
    """
    switched = 0
    for index in range(len(cells)):
        cell = cells[index]
        partner = partners[index]
        if _try_one(links, state, cell, allowance_w[index]):
            switched += 1
        elif state.awake[cell] and not state.awake[partner]:
            switched += _try_swap(links, state, cell, partner, allowance_w[index])
    return switched


@exported
def total_w(links: Links, state: State) -> float:
    """The awake cells' watts above sleep, with their switches."""
    total = 0.0
    for cell in range(len(state.load)):
        if state.awake[cell]:
            total += _drawn_w(links, state, cell, state.load[cell])
    return total
