"""Estimates and moves over subbands.

Each subband has a tableau, and the user water-fills over what they say. Rescheduling keeps the
links and changes who has which subband, as descent alone never would.
"""

import math

from cranopt._base.arrays import Floats
from cranopt._jit.bundles import at_address
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import fill
from cranopt.backends.duality.subbands import INTERFERENCE, MULTIPLIER, NATS, pour, water
from cranopt.solver.search.annealing import below, remember, uniform
from cranopt.solver.search.links.estimates import NO_GAIN, gains, sweep
from cranopt.solver.search.links.state import Walk, attempt, copy

# Running shares of these moves. In the rest one user leaves a subband.
_SWAPS = 0.35
_CLAIMS = 0.7


@on_demand
def sweep_subbands(walk: Walk, user: int, state: Floats) -> None:
    """As `sweep`, from a flattened state."""
    _, count, receivers = walk.support.subbands.state.shape
    for subband in range(count):
        at = (MULTIPLIER * count + subband) * receivers
        tableau = at_address(walk.tableau, walk.tableaus[subband])
        sweep(tableau, walk.support, user, state[at : at + receivers], walk.now.diagonal)
        walk.quiet[subband] = 1 / state[(INTERFERENCE * count + subband) * receivers + user]


@on_demand
def _pooled(walk: Walk, user: int, column: int) -> float:
    """One over what the user's rate costs with these gains in the subbands."""
    subbands = walk.support.subbands
    cost = 0.0
    for subband in range(len(subbands.level)):
        gain = max(NO_GAIN, walk.gains[subband, column]) * walk.quiet[subband]
        subbands.level[subband] = math.log(gain)
    surface = water(subbands.level, subbands.total[user])
    height = math.exp(surface)
    for subband in range(len(subbands.level)):
        gain = max(NO_GAIN, walk.gains[subband, column]) * walk.quiet[subband]
        cost += max(height - 1 / gain, 0.0)
    return float(1 / (subbands.snr_gap[user] * max(cost, NO_GAIN)))


@on_demand
def pooled_gains(walk: Walk, user: int, dropped: int) -> float:
    """As `gains`, with one over the user's whole cost in place of each gain."""
    support = walk.support
    first = walk.support.user_start[user]
    columns = support.user_start[user + 1] - first + 1
    for subband in range(len(walk.tableaus)):
        tableau = at_address(walk.tableau, walk.tableaus[subband])
        walk.gains[subband, 0] = gains(tableau, support, user, dropped)
        for column in range(1, columns):
            walk.gains[subband, column] = tableau.gain[column]
    for column in range(1, columns):
        if not support.used[first + column - 1]:
            walk.tableau.gain[column] = _pooled(walk, user, column)
    return max(NO_GAIN, _pooled(walk, user, 0))


@on_demand
def _swap(walk: Walk, user: int, one: int, other: int) -> None:
    """The users of one of this user's stations trade their rates in two subbands."""
    support = walk.support
    state = walk.support.subbands.state
    clusters = support.work.clusters
    antenna = clusters.antenna[user, below(walk.random, clusters.size[user])]
    station = support.work.antennas.station[antenna]
    for index in range(support.station_start[station], support.station_start[station + 1]):
        if support.used[support.by_station[index]]:
            each = support.user[support.by_station[index]]
            for plane in (NATS, MULTIPLIER):
                here = (plane, one, each)
                there = (plane, other, each)
                state[here], state[there] = state[there], state[here]


@on_demand
def _claim(walk: Walk, user: int, subband: int) -> None:
    """The user moves rate to a subband, and those who share a station with it leave."""
    support = walk.support
    subbands = walk.support.subbands
    for link in range(support.user_start[user], support.user_start[user + 1]):
        station = support.station[link]
        last = support.station_start[station + 1] if support.used[link] else 0
        for index in range(support.station_start[station], last):
            if support.used[support.by_station[index]]:
                each = support.user[support.by_station[index]]
                level = subbands.level
                top = 0.0
                for at in range(len(level)):
                    level[at] = subbands.state[NATS, at, each]
                    top = max(top, level[at])
                level[subband] = 1.5 * top if each == user else -math.inf
                pour(subbands, each, subbands.total[each])


@on_demand
def _leave(walk: Walk, user: int, subband: int) -> None:
    """At high rates nobody can have a subband to itself, but each can do without one."""
    subbands = walk.support.subbands
    for at in range(len(subbands.level)):
        subbands.level[at] = subbands.state[NATS, at, user] if at != subband else -math.inf
    pour(subbands, user, subbands.total[user])


@on_demand
def reschedule(walk: Walk, user: int, allowance_w: float) -> None:
    """Undone unless it ends cheap."""
    support = walk.support
    count = len(walk.tableaus)
    copy(walk.now, walk.before)
    fill(support.schedule, walk.now.schedule)
    one = below(walk.random, count)
    kind = uniform(walk.random)
    if kind < _SWAPS:
        _swap(walk, user, one, (one + 1 + below(walk.random, count - 1)) % count)
    elif kind < _CLAIMS:
        _claim(walk, user, one)
    else:
        _leave(walk, user, one)
    fill(walk.now.schedule, support.schedule)
    remember(walk.memo, support.hash, 0.0)
    if not attempt(walk, walk.now.total_w + allowance_w):
        copy(walk.before, walk.now)
        remember(walk.memo, support.hash, walk.now.total_w)
