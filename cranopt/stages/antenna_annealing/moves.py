"""Simulated annealing over the antennas that compression feeds."""

import math

from cranopt._jit.compiling import exported, kernel
from cranopt.stages.annealing.random import allowance, below, recall, remember, uniform
from cranopt.stages.annealing.screening import surcharge
from cranopt.stages.antenna_annealing.state import State, appraise, copy

_WEAKER = 0.92  # odds of a candidate against the next stronger one
_OPEN, _CLOSE = 0.1, 0.2  # shares of the moves; the rest are swaps
_CLOSE_ANOTHER, _OPEN_ANOTHER = 0.25, 0.4


@kernel
def pick(state: State, user: int, fed: bool) -> int:
    """One of the user's candidate antennas in that state, a strong one more likely, or -1."""
    chosen, odds, summed = -1, 1.0, 0.0
    for slot in range(state.choice.shape[1]):
        antenna = state.choice[user, slot]
        if antenna >= 0 and state.trial.fed[antenna] == state.now.fed[antenna] == fed:
            odds *= _WEAKER
            summed += odds
            if uniform(state.chance) * summed < odds:
                chosen = antenna
    return chosen


@kernel
def switch(state: State, antenna: int, like: int, whole: bool) -> None:
    """Switch an antenna, or its whole station. One that wakes starts at the levels of `like`."""
    trial, now, owner = state.trial, state.now, state.work.antennas.station
    if antenna < 0:
        return
    station, first, on = owner[antenna], state.work.prices.first, not now.fed[antenna]
    for each in range(first[station], first[station + 1]):
        if (whole or each == antenna) and state.usable[each] and now.fed[each] != on:
            trial.fed[each], trial.variance[each] = on, now.variance[like]
    if on:
        trial.power[station], trial.mbps[station] = now.power[owner[like]], now.mbps[owner[like]]


@kernel
def consider(state: State, threshold_w: float) -> None:
    """Adopt the trial if it costs less than the threshold."""
    key = 0
    for antenna in range(len(state.key)):
        key ^= state.key[antenna] * state.trial.fed[antenna]
    if recall(state.chance, key) < threshold_w:
        cost_w = appraise(state, threshold_w)
        state.spent += surcharge(state.work)
        remember(state.chance, key, cost_w)
        if cost_w < threshold_w:
            copy(state.trial, state.now)
            if cost_w < state.best.total_w:
                copy(state.trial, state.best)


@exported
def rotate(state: State, until: int, temperature_w: float) -> None:
    """Move at one temperature until `spent` reaches `until`."""
    chance = state.chance
    if not state.spent:
        consider(state, math.inf)
    while state.spent < until:
        state.spent += 1
        copy(state.now, state.trial)
        user, kind, whole = (
            below(chance, len(state.choice)),
            uniform(chance),
            uniform(chance) < 0.5,
        )
        cut = pick(state, user, True)
        if kind > _OPEN:
            switch(state, cut, cut, whole)
        if kind < 1 - _CLOSE:
            switch(state, pick(state, user, False), cut, whole)
        if uniform(chance) < _CLOSE_ANOTHER:
            switch(state, pick(state, user, True), cut, whole)
            if uniform(chance) < _OPEN_ANOTHER:
                switch(state, pick(state, user, False), cut, whole)
        consider(state, state.now.total_w + allowance(chance, temperature_w))
