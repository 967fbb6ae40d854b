"""Moves that keep the links and change who has which subband, as descent alone never would."""

import math

from cranopt._jit.compiling import on_demand
from cranopt.backends.duality.subbands.filling import pour
from cranopt.backends.duality.subbands.parts import MULTIPLIER, NATS
from cranopt.solver.search.annealing.memo import remember
from cranopt.solver.search.annealing.random import below, uniform
from cranopt.solver.search.links.chain import Chain, attempt, copy, fill

_SWAPS, _CLAIMS = 0.35, 0.7  # running shares of these moves; in the rest one user leaves a subband


@on_demand
def _swap(chain: Chain, user: int, one: int, other: int) -> None:
    """The users of one of this user's stations trade their rates in two subbands."""
    support, state = chain.support, chain.support.subbands.state
    clusters = support.work.clusters
    antenna = clusters.antenna[user, below(chain.random, clusters.size[user])]
    station = support.work.antennas.station[antenna]
    for index in range(support.station_start[station], support.station_start[station + 1]):
        if support.used[support.by_station[index]]:
            each = support.user[support.by_station[index]]
            for plane in (NATS, MULTIPLIER):
                here, there = (plane, one, each), (plane, other, each)
                state[here], state[there] = state[there], state[here]


@on_demand
def _claim(chain: Chain, user: int, subband: int) -> None:
    """The user moves rate to a subband, and those who share a station with it leave."""
    support, subbands = chain.support, chain.support.subbands
    for link in range(support.user_start[user], support.user_start[user + 1]):
        station = support.station[link]
        last = support.station_start[station + 1] if support.used[link] else 0
        for index in range(support.station_start[station], last):
            if support.used[support.by_station[index]]:
                each, level = support.user[support.by_station[index]], subbands.level
                top = 0.0
                for at in range(len(level)):
                    level[at] = subbands.state[NATS, at, each]
                    top = max(top, level[at])
                level[subband] = 1.5 * top if each == user else -math.inf
                pour(subbands, each, subbands.total[each])


@on_demand
def _leave(chain: Chain, user: int, subband: int) -> None:
    """At high rates nobody can have a subband to itself, but each can do without one."""
    subbands = chain.support.subbands
    for at in range(len(subbands.level)):
        subbands.level[at] = subbands.state[NATS, at, user] if at != subband else -math.inf
    pour(subbands, user, subbands.total[user])


@on_demand
def reschedule(chain: Chain, user: int, allowance_w: float) -> None:
    """Undone unless it ends cheap."""
    support, count = chain.support, len(chain.tableaus)
    copy(chain.now, chain.before)
    fill(support.schedule, chain.now.schedule)
    one, kind = below(chain.random, count), uniform(chain.random)
    if kind < _SWAPS:
        _swap(chain, user, one, (one + 1 + below(chain.random, count - 1)) % count)
    elif kind < _CLAIMS:
        _claim(chain, user, one)
    else:
        _leave(chain, user, one)
    fill(chain.now.schedule, support.schedule)
    remember(chain.memo, support.hash, 0.0)
    if not attempt(chain, chain.now.total_w + allowance_w):
        copy(chain.before, chain.now)
        remember(chain.memo, support.hash, chain.now.total_w)
