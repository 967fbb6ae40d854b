"""Moves for stations with several antennas, where too few blind choices would be any good."""

import math

from cranopt._jit.compiling import on_demand
from cranopt.solver.search.annealing.random import allowance, below, uniform
from cranopt.solver.search.antennas.exchange import duplicate, estimate_w, exchange, focus, invert
from cranopt.solver.search.antennas.state import State

_CLOSE, _SWAP = 0.2, 0.85  # running shares of the moves; the rest open a station
_SAMPLED = 32  # antennas that are weighed for one place
_WEAKER = 0.85  # odds of a sleeping station against the next stronger one


@on_demand
def _replace(
    state: State, place: int, shut: int, opened: int, most_w: float, blur_w: float
) -> bool:
    """Exchange an antenna for the best of some others, at stations that are awake or `opened`."""
    book, first, count = state.draft, state.work.prices.first, 0
    user = focus(book, place)
    for station in state.stations[user]:
        if station >= 0 and station != shut and (state.awake[station] or station == opened):
            for antenna in range(first[station], first[station + 1]):
                state.options[count] = antenna
                count += state.usable[antenna] and not state.trial.fed[antenna]
    best, lowest = -1, most_w
    for drawn in range(min(count, _SAMPLED)):
        at = drawn + below(state.random, count - drawn)
        antenna, state.options[at] = state.options[at], state.options[drawn]
        change_w = estimate_w(state, book, place, antenna) - allowance(state.random, blur_w)
        if change_w < lowest:
            best, lowest = antenna, change_w
    if best >= 0:
        exchange(state, book, place, best)
    return best >= 0


@on_demand
def _sleeping(state: State, user: int) -> int:
    """One of the user's sleeping stations, a strong one more likely, or -1."""
    chosen, odds, summed = -1, 1.0, 0.0
    for station in state.stations[user]:
        if station >= 0 and not state.awake[station]:
            odds *= _WEAKER
            summed += odds
            if uniform(state.random) * summed < odds:
                chosen = station
    return chosen


@on_demand
def move_arrays(state: State, temperature_w: float, whole: bool) -> None:
    """Exchange one antenna, or with `whole` close, swap or open a station."""
    if not state.book.inverted:
        invert(state, state.book)
    book, owner = state.draft, state.work.antennas.station
    duplicate(state.book, book)
    for station in range(len(state.awake)):
        state.awake[station] = 0
    for place in range(book.count):
        state.awake[owner[book.antenna[place]]] += 1
    kind, start = uniform(state.random), below(state.random, book.count)
    state.exchanged = 1
    if not whole:
        _replace(state, start, -1, -1, math.inf, 4 * temperature_w)
        return
    shut = owner[book.antenna[start]] if kind < _SWAP else -1
    opened = _sleeping(state, focus(book, start)) if kind > _CLOSE else -1
    for step in range(book.count):
        place = (start + step) % book.count
        leaving = owner[book.antenna[place]] == shut
        if leaving and not _replace(state, place, shut, opened, math.inf, temperature_w):
            opened = _sleeping(state, focus(book, place))
            _replace(state, place, shut, opened, math.inf, temperature_w)
    if shut < 0 and opened >= 0:
        _replace(state, start, owner[book.antenna[start]], opened, math.inf, temperature_w)
    for step in range(book.count):
        _replace(state, (start + step) % book.count, shut, opened, -0.1 * temperature_w, 0.0)
