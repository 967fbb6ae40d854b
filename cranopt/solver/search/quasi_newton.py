"""Limited-memory BFGS on a weighted sum of rates, within the stations' power limits.

Station l sends √Pₗ x / ‖(x, tₗ)‖, where x is its share of the variables and tₗ stands for the power
that it leaves unused. So there is no constraint left. Each receiver has its MMSE combiner.
"""

import math
from typing import Annotated

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import exported, inline, kernel
from cranopt._jit.lanes import clear, fill

_LEAST_GAIN = 1e-8  # of the sum, in each of the last few steps
_QUIET_STEPS = 3


class Ascent(Bundle):
    """Each stream has one receiver. The variables are the entries' two parts, and then each t."""

    channel: Annotated[Complexes, "antennas", "ports"]  # to each receive antenna of each receiver
    first_port: Annotated[Ints, "streams"]
    hears: Annotated[Mask, "streams", "streams"]  # the others that its receiver does not cancel
    weight: Annotated[Floats, "streams"]
    snr_gap: Annotated[Floats, "streams"]
    entry_stream: Annotated[Ints, "entries"]
    entry_antenna: Annotated[Ints, "entries"]
    entry_station: Annotated[Ints, "entries"]
    max_power_w: Annotated[Floats, "stations"]
    variables: Annotated[Floats, "variables"]
    coefficients: Annotated[Complexes, "entries"]
    nats: Annotated[Floats, "streams"]
    gradient: Annotated[Floats, "variables"]
    direction: Annotated[Floats, "variables"]
    moves: Annotated[Floats, "memory", "variables"]
    turns: Annotated[Floats, "memory", "variables"]  # the gradient's fall along each move
    bends: Annotated[Floats, "memory"]  # the products of those two
    factors: Annotated[Floats, "memory"]
    scale: Annotated[Floats, "stations"]
    radial: Annotated[Floats, "stations"]
    heard: Annotated[Complexes, "streams", "ports"]
    by_heard: Annotated[Complexes, "streams", "ports"]
    spread: Annotated[Complexes, "receive", "receive"]
    combiner: Annotated[Complexes, "receive"]


@inline
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


@inline
def _add(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += factor * source[at]


@kernel
def _combine(state: Ascent, stream: int) -> None:
    """Solve for R⁻¹z. R is the identity plus a Gram matrix, so it needs no pivoting."""
    spread, combiner, heard = state.spread, state.combiner, state.heard
    first, count = state.first_port[stream], len(combiner)
    for row in range(count):
        combiner[row] = heard[stream, first + row]
        for column in range(row, count):
            total = 1.0 * (row == column) + 0j
            for other in range(len(heard)):
                if state.hears[stream, other]:
                    total += heard[other, first + row] * heard[other, first + column].conjugate()
            spread[row, column] = total
    for pivot in range(count):
        for row in range(pivot + 1, count):
            factor = spread[pivot, row].conjugate() * (1 / spread[pivot, pivot].real)
            combiner[row] -= factor * combiner[pivot]
            for column in range(row, count):
                spread[row, column] -= factor * spread[pivot, column]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            combiner[row] -= spread[row, column] * combiner[column]
        combiner[row] *= 1 / spread[row, row].real


@kernel
def _receive(state: Ascent) -> float:
    """The weighted sum for what is `heard`, and its gradient in that."""
    heard, by_heard, combiner = state.heard, state.by_heard, state.combiner
    for stream in range(len(heard)):
        clear(by_heard[stream])
    for stream in range(len(heard)):
        _combine(state, stream)
        first, sinr = state.first_port[stream], 0.0
        for port in range(len(combiner)):
            sinr += (combiner[port].conjugate() * heard[stream, first + port]).real
        state.nats[stream] = math.log1p(sinr / state.snr_gap[stream])
        slope = 2 * state.weight[stream] / (state.snr_gap[stream] + sinr)
        for other in range(len(heard)):
            factor = slope * (other == stream) + 0j
            for port in range(len(combiner) * state.hears[stream, other]):
                factor -= slope * combiner[port].conjugate() * heard[other, first + port]
            for port in range(len(combiner)):
                by_heard[other, first + port] += factor * combiner[port]
    return _dot(state.weight, state.nats)


@kernel
def _evaluate(state: Ascent) -> float:
    """The weighted sum at `variables`, with its `gradient`, `coefficients` and `nats`."""
    variables, gradient, scale, radial = state.variables, state.gradient, state.scale, state.radial
    entries, channel = len(state.coefficients), state.channel
    for station in range(len(scale)):
        scale[station] = variables[2 * entries + station] ** 2 + 1e-300
    for at in range(2 * entries):
        scale[state.entry_station[at >> 1]] += variables[at] ** 2
    for station in range(len(scale)):
        scale[station] = math.sqrt(state.max_power_w[station]) / math.sqrt(scale[station])
    for stream in range(len(state.heard)):
        clear(state.heard[stream])
    for entry in range(entries):
        sent = complex(variables[2 * entry], variables[2 * entry + 1])
        sent = state.coefficients[entry] = sent * scale[state.entry_station[entry]]
        heard, gains = state.heard[state.entry_stream[entry]], channel[state.entry_antenna[entry]]
        for port in range(len(gains)):
            heard[port] += sent * gains[port]
    total = _receive(state)
    clear(radial)
    for entry in range(entries):
        back, gains = state.by_heard[state.entry_stream[entry]], channel[state.entry_antenna[entry]]
        slope = 0j
        for port in range(len(gains)):
            slope += gains[port].conjugate() * back[port]
        station = state.entry_station[entry]
        gradient[2 * entry] = slope.real * scale[station]
        gradient[2 * entry + 1] = slope.imag * scale[station]
        radial[station] += (slope.conjugate() * state.coefficients[entry]).real
    for station in range(len(scale)):
        radial[station] *= scale[station] ** 2 / state.max_power_w[station]
        gradient[2 * entries + station] = -radial[station] * variables[2 * entries + station]
    for at in range(2 * entries):
        gradient[at] -= radial[state.entry_station[at >> 1]] * variables[at]
    return total


@kernel
def _aim(state: Ascent, taken: int) -> None:
    """The direction, from the last of the moves that were `taken`."""
    direction, memory = state.direction, len(state.bends)
    fill(direction, state.gradient)
    oldest = max(taken - memory + 1, 0)  # the next move overwrites one place
    for move in range(taken - 1, oldest - 1, -1):
        at = move % memory
        state.factors[at] = _dot(state.moves[at], direction) / state.bends[at]
        _add(direction, -state.factors[at], state.turns[at])
    length = 0.1 / math.sqrt(_dot(direction, direction) + 1e-300)
    if taken:
        last = (taken - 1) % memory
        length = state.bends[last] / _dot(state.turns[last], state.turns[last])
    for at in range(len(direction)):
        direction[at] *= length
    for move in range(oldest, taken):
        at = move % memory
        factor = state.factors[at] - _dot(state.turns[at], direction) / state.bends[at]
        _add(direction, factor, state.moves[at])


@exported
def ascend(state: Ascent, evaluations: int) -> bool:
    """Move `variables` uphill, and say whether they came to rest within so many evaluations."""
    total = _evaluate(state)
    taken = quiet = 0
    promised = 0.0
    is_new = True
    for _ in range(evaluations):
        place = taken % len(state.bends)
        move, turn = state.moves[place], state.turns[place]
        if is_new:
            _aim(state, taken)
            fill(move, state.direction)
            fill(turn, state.gradient)
            promised = _dot(move, turn)
            _add(state.variables, 1.0, move)
        else:
            _add(state.variables, -0.5, move)
            _add(move, -0.5, move)
            promised /= 2
        reached = _evaluate(state)
        is_new = reached >= total * (1 - 1e-13) + 1e-4 * promised
        if is_new:
            _add(turn, -1.0, state.gradient)
            state.bends[place] = _dot(move, turn)
            # Where the sum curves upward, what was learnt of its curvature no longer holds.
            taken = taken + 1 if state.bends[place] > 0 else 0
            quiet = quiet + 1 if reached - total <= _LEAST_GAIN * total else 0
            total = reached
        if quiet == _QUIET_STEPS:
            break
    return quiet == _QUIET_STEPS
