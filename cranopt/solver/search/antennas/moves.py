"""Simulated annealing over the antennas that compression feeds."""

import math

from cranopt._jit.compiling import exported, kernel
from cranopt.solver.search.annealing import allowance, below, recall, remember, surcharge, uniform
from cranopt.solver.search.antennas.exchange import move_arrays, record
from cranopt.solver.search.antennas.links import move_link, pick_link, relink
from cranopt.solver.search.antennas.pricing import appraise
from cranopt.solver.search.antennas.routes import move_routes, neighbour, weigh_links
from cranopt.solver.search.antennas.state import State, copy
from cranopt.solver.search.schedule import EVALUATION

_WEAKER = 0.92  # odds of a candidate against the next stronger one
_LEAST_ODDS = 1e-3
_OPEN = 0.1  # share of the moves
_CLOSE = 0.2  # likewise; the rest are swaps
_CLOSE_ANOTHER = 0.25
_OPEN_ANOTHER = 0.4
_PERTURBATIONS = 0.5  # share of all moves, where there are arrays
_EXCHANGES = 0.6  # share of the rest
_SETTLING = 16  # exchanges after a perturbation
_WON_BACK = 3.0  # units that those may yet win back
_LINK_MOVES = 0.6  # share of all moves, where links count
_ROUTE_MOVES = 0.7  # the same for the hybrid
_ANOTHER_ROUTE = 0.35  # the chance of one more


@kernel
def pick(state: State, user: int, fed: bool) -> int:
    """One of the user's candidate antennas in that state, a strong one more likely, or -1."""
    chosen = -1
    odds = 1.0
    summed = 0.0
    for slot in range(state.choice.shape[1]):
        antenna = state.choice[user, slot]
        if antenna >= 0 and state.trial.fed[antenna] == state.now.fed[antenna] == fed:
            odds *= _WEAKER
            summed += odds
            if uniform(state.random) * summed < odds:
                chosen = antenna
            if odds < _LEAST_ODDS:
                break
    return chosen


@kernel
def switch(state: State, antenna: int, like: int, whole: bool) -> None:
    """Switch an antenna, or its whole station. One that wakes starts at the levels of `like`."""
    trial = state.trial
    now = state.now
    owner = state.work.antennas.station
    if antenna < 0:
        return
    station = owner[antenna]
    first = state.work.prices.first
    on = not now.fed[antenna]
    for each in range(first[station], first[station + 1]):
        if (whole or each == antenna) and state.usable[each] and now.fed[each] != on:
            trial.fed[each] = on
            trial.variance[each] = now.variance[like]
    if on:
        trial.power[station] = now.power[owner[like]]
        trial.mbps[station] = now.mbps[owner[like]]


@kernel
def consider(state: State, threshold_w: float) -> None:
    """Adopt the trial if it costs less than the threshold."""
    key = 0
    trial = state.trial
    best = state.best
    for antenna in range(len(trial.fed)):
        key ^= state.key[antenna] * trial.fed[antenna]
    for link in range(len(trial.linked)):
        key ^= state.key[len(trial.fed) + link] * trial.linked[link]
    for link in range(len(trial.shared)):
        key ^= state.key[len(trial.fed) + len(trial.linked) + link] * trial.shared[link]
    if not recall(state.memo, key) < threshold_w:
        return
    cost_w = appraise(state, threshold_w)
    state.spent += surcharge(state.work)
    remember(state.memo, key, cost_w)
    if not cost_w < threshold_w:
        return
    if state.is_hybrid:
        weigh_links(state)
    copy(trial, state.now)
    if len(state.book.antenna):
        record(state, state.book)
    if trial.broken < best.broken or (trial.broken == best.broken and cost_w < best.total_w):
        copy(trial, best)


@kernel
def move_antennas(state: State, user: int) -> None:
    """Near `user`, switch one antenna or station off, one on, or a few of each."""
    random = state.random
    kind = uniform(random)
    whole = uniform(random) < (0.0 if state.book.count else 0.5)
    cut = pick(state, user, True)
    if kind > _OPEN:
        switch(state, cut, cut, whole)
    if kind < 1 - _CLOSE:
        switch(state, pick(state, user, False), cut, whole)
    if uniform(random) < _CLOSE_ANOTHER:
        switch(state, pick(state, user, True), cut, whole)
        if uniform(random) < _OPEN_ANOTHER:
            switch(state, pick(state, user, False), cut, whole)


@kernel
def perturb(state: State, temperature_w: float) -> None:
    """Change the awake stations, and let the antennas settle. Undone unless it ends cheap."""
    copy(state.now, state.before)
    before_w = state.now.total_w
    threshold_w = state.now.total_w + allowance(state.random, 2 * temperature_w)
    move_arrays(state, temperature_w, True)
    state.spent += EVALUATION // 2
    consider(state, threshold_w + _WON_BACK * state.unit_w)
    for tried in range(_SETTLING if state.now.total_w != before_w else 0):
        hope_w = _WON_BACK * state.unit_w * (1 - tried / _SETTLING)
        if not threshold_w <= state.now.total_w < threshold_w + hope_w or not state.book.count:
            break
        copy(state.now, state.trial)
        move_arrays(state, 0.0, False)
        consider(state, state.now.total_w)
    if state.now.total_w != before_w and state.now.total_w >= threshold_w:
        copy(state.before, state.now)
        state.stale = 1


@exported
def move(state: State, until: int, temperature_w: float) -> None:
    """Move at one temperature until `spent` reaches `until`, or the goal is met."""
    while state.spent < until and (state.best.broken or state.best.total_w > state.goal_w):
        state.spent += 1
        copy(state.now, state.trial)
        if state.stale:
            state.stale = state.exchanged = 0
            consider(state, math.inf)
            continue
        user = below(state.random, len(state.choice))
        state.exchanged = 0
        if state.book.count and uniform(state.random) < _PERTURBATIONS:
            perturb(state, temperature_w)
            continue
        if state.book.count and uniform(state.random) < _EXCHANGES:
            move_arrays(state, temperature_w, False)
        elif state.is_hybrid and uniform(state.random) < _ROUTE_MOVES:
            move_routes(state, user)
            while uniform(state.random) < _ANOTHER_ROUTE:
                move_routes(state, user if uniform(state.random) < 0.5 else neighbour(state, user))
            if state.counts_links:
                relink(state)
        elif not state.counts_links:
            move_antennas(state, user)
        elif uniform(state.random) < _LINK_MOVES:
            move_link(state, user, pick_link(state, user, False, False))
            relink(state)
        else:
            move_antennas(state, user)
            woken = pick_link(state, user, False, True)
            if woken >= 0 and uniform(state.random) < 0.5:
                move_link(state, user, woken)
            relink(state)
        consider(state, state.now.total_w + allowance(state.random, temperature_w))
