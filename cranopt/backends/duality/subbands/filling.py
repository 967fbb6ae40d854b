"""Descent over splits: each user moves nats to the subbands where they cost it least.

A stride of 1 is water-filling against the present cost of SINR, as if nobody else moved.
"""

import math

from cranopt._base.arrays import Floats
from cranopt._jit.compiling import on_demand
from cranopt.backends.duality.subbands.parts import MARGINAL, MULTIPLIER, NATS, Subbands
from cranopt.backends.duality.subbands.pricing import IDLE_NATS, copy_state, solve_split
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace

_LONGER, _SHORTER, _LONGEST = 1.4, 0.35, 2.0
_RETRIES = 4  # steps in a row that may fail


@on_demand
def water(levels: Floats, total: float) -> float:
    """The ν at which max(levels + ν, 0) adds up to `total`; inf if every level is −inf."""
    surface, wet = math.inf, -1
    while True:
        summed, count = 0.0, 0
        for level in levels:
            if level + surface > 0:
                summed, count = summed + level, count + 1
        if not count or count == wet:
            return surface
        surface, wet = min((total - summed) / count, surface), count


@on_demand
def pour(subbands: Subbands, user: int, total: float) -> None:
    """Fill `level` up to `total`, as the user's new split. Its λ follow in proportion."""
    state, level, top = subbands.state, subbands.level, -1e300
    for each in level:
        top = max(top, each)
    for subband in range(len(level)):
        level[subband] -= top  # which keeps the digits of a tiny rate
    surface = water(level, total)
    for subband in range(len(level) if surface < math.inf else 0):
        before, nats = state[NATS, subband, user], max(level[subband] + surface, 0.0)
        growth = math.expm1(max(nats, IDLE_NATS)) / math.expm1(max(before, IDLE_NATS))
        state[MULTIPLIER, subband, user] *= growth
        state[NATS, subband, user] = nats


@on_demand
def step(subbands: Subbands, stride: float) -> None:
    """Move every user's split."""
    state = subbands.state
    for user in range(len(subbands.total)):
        total = 0.0
        for subband in range(len(subbands.level)):
            total += state[NATS, subband, user]
            subbands.level[subband] = (
                state[NATS, subband, user] - stride * state[MARGINAL, subband, user]
            )
        pour(subbands, user, total)


@on_demand
def _predicted_gain(subbands: Subbands) -> float:
    """Of the move from `kept`, by the marginal costs there."""
    state, gain = subbands.state, 0.0
    for user in range(len(subbands.total)):
        for subband in range(len(subbands.level)):
            moved = state[NATS, subband, user] - subbands.kept[NATS, subband, user]
            if moved:
                gain -= math.exp(state[MARGINAL, subband, user]) * moved
    return gain


@on_demand
def descend(
    head: Workspace,
    subbands: Subbands,
    value: float,
    goal: float,
    steps: int,
    accuracy: tuple[float, float, float, int],
) -> tuple[int, float]:
    """From a solved split that costs `value`, for as long as a cost of `goal` seems within reach.

    `accuracy` is the least gain of a step as a share of Σ λ, and then what `solve_split` takes.
    """
    (least, tolerance, slack, trials), prices = accuracy, head.prices
    failures, solved = 0, True
    cost, noise_cost = subbands.beam_cost, subbands.noise_cost
    for taken in range(steps + _RETRIES):
        if (taken >= steps and not failures) or failures == _RETRIES or head.uplink.passes <= 0:
            break
        copy_state(subbands.state, subbands.kept)
        for budget in range(len(subbands.price)):
            subbands.price[budget] = prices.price[budget]
        step(subbands, subbands.stride)
        gain = _predicted_gain(subbands)
        if gain < least * cost or value - gain * (steps + 1 - taken) > goal:
            copy_state(subbands.kept, subbands.state)
            break
        cutoff = 2 * (cost + noise_cost)
        outcome, trial = solve_split(head, subbands, cutoff, tolerance, slack, trials)
        solved = outcome == SOLVED and trial < value
        if solved:
            value, cost, failures = trial, subbands.beam_cost, 0
            subbands.stride = min(subbands.stride * _LONGER, _LONGEST)
        else:
            subbands.stride, failures = subbands.stride * _SHORTER, failures + 1
            copy_state(subbands.kept, subbands.state)
            for budget in range(len(subbands.price)):
                prices.price[budget] = subbands.price[budget]
    subbands.stride = max(subbands.stride, 0.05)
    if solved:
        return SOLVED, value
    return solve_split(head, subbands, 2 * (cost + noise_cost), tolerance, slack, trials)
