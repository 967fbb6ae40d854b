"""The subproblem at a fixed split: Newton ascent on the prices that all subbands pay."""

import math

from cranopt._jit.bundles import Floats3
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import WIDTH, load, store
from cranopt.backends.duality.ascent import aim, ascend, release, shift
from cranopt.backends.duality.hessian import curve
from cranopt.backends.duality.lagrangian import differentiate
from cranopt.backends.duality.subbands.parts import (
    INTERFERENCE,
    MARGINAL,
    MULTIPLIER,
    NATS,
    Subbands,
    part_of,
)
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY
from cranopt.backends.duality.workspace import Workspace

IDLE_NATS = 1e-11  # an unused subband keeps a beam this weak, whose λ says what a nat would cost
_PASSES = 2**40
_STALLS = 4  # of single subbands, each of which has used up all of its own trials


@on_demand
def copy_state(source: Floats3, target: Floats3) -> None:
    for plane in range(len(source)):
        for subband in range(source.shape[1]):
            for at in range(0, source.shape[2], WIDTH):
                store(target, (plane, subband, at), load(source, (plane, subband, at)))


@on_demand
def load_subband(head: Workspace, subbands: Subbands, subband: int) -> None:
    """Its prices, targets and first λ. An idle user who hears nothing there gets no target."""
    part, prices = part_of(head, subbands, subband), head.prices
    clusters, state = part.clusters, subbands.state
    for budget in range(len(prices.limit)):
        part.prices.cost[budget] = prices.cost[budget] + prices.price[budget]
    for user in range(len(clusters.size)):
        gain = 0.0
        for slot in range(clusters.size[user]):
            gain += part.antennas.gain[clusters.antenna[user, slot], user] * (
                clusters.channel[clusters.antenna[user, slot], user] != 0
            )
        nats = max(state[NATS, subband, user], IDLE_NATS)
        if gain <= 1e-200 and nats == IDLE_NATS:
            nats = 0.0
        part.beams.root_target[user] = math.sqrt(subbands.snr_gap * math.expm1(nats))
        part.uplink.multiplier[user] = state[MULTIPLIER, subband, user] if nats else 0.0


@on_demand
def record(part: Workspace, subbands: Subbands, subband: int) -> float:
    """Note each λ, and dCost/dx = λ I (Γ + γ)/γ. Returns the sum of λ."""
    state, uplink, summed = subbands.state, part.uplink, 0.0
    for listener in range(len(uplink.multiplier)):
        state[MULTIPLIER, subband, listener] = uplink.multiplier[listener]
    for user in range(len(subbands.total)):
        target, summed = part.beams.root_target[user] ** 2, summed + uplink.multiplier[user]
        cost = uplink.multiplier[user] * uplink.interference[user] * (1 + subbands.snr_gap / target)
        state[INTERFERENCE, subband, user] = uplink.interference[user]
        state[MARGINAL, subband, user] = math.log(cost) if cost > 0 else math.inf
    return summed


@on_demand
def _evaluate(
    head: Workspace, subbands: Subbands, cutoff: float, tolerance: float, slack: float, trials: int
) -> tuple[int, float, float, float]:
    """As `evaluate`, over all subbands. Each sees to the limits of its own quantisers."""
    prices, value, room = head.prices, 0.0, cutoff
    for budget in range(len(prices.limit)):
        room += prices.price[budget] * prices.limit[budget]
        prices.power[budget] = 0.0
    subbands.beam_cost = subbands.noise_cost = 0.0
    for subband in range(len(subbands.address)):
        part = part_of(head, subbands, subband)
        load_subband(head, subbands, subband)
        part.uplink.passes = _PASSES
        outcome, own = ascend(part, room - subbands.beam_cost, tolerance, slack, trials)
        subbands.passes += _PASSES - part.uplink.passes
        head.uplink.passes -= _PASSES - part.uplink.passes
        if outcome != SOLVED or head.uplink.passes <= 0:
            for user in range(len(subbands.total)):  # which shows who is to blame
                subbands.state[MULTIPLIER, subband, user] = part.uplink.multiplier[user]
            for index in range(len(part.prices.price)):  # which have run away
                part.prices.price[index] = 0.0
            return outcome if outcome != SOLVED else STALLED, 0.0, 0.0, 0.0
        value += own
        subbands.beam_cost += record(part, subbands, subband)
        for budget in range(len(prices.limit)):
            prices.power[budget] += part.prices.power[budget]
        for weight in part.antennas.log_weight:
            subbands.noise_cost += weight
    budgets, gap, miss = differentiate(head.antennas, prices)
    return SOLVED, value + budgets, gap / (subbands.noise_cost + subbands.beam_cost), miss


@on_demand
def _add_curvature(head: Workspace, part: Workspace, count: int) -> None:
    """Add one subband's Hessian, in which the prices of its own quantisers follow."""
    newton, own, rows = head.newton, part.newton, count
    for row in range(count):
        own.free[row] = newton.free[row]
        part.prices.gradient[newton.free[row]] = 0.0
    for index in range(len(part.prices.limit), len(part.prices.price)):
        if part.prices.price[index] > 0:
            own.free[rows] = index
            rows += 1
    curve(part, rows)
    for pivot in range(rows - 1, count - 1, -1):
        for row in range(pivot):
            share = own.hessian[row, pivot] / (own.hessian[pivot, pivot] + 1e-9 * own.scale[pivot])
            for column in range(pivot):
                own.hessian[row, column] -= share * own.hessian[pivot, column]
    for row in range(count):
        newton.scale[row] += own.scale[row]
        for column in range(count):
            newton.hessian[row, column] += own.hessian[row, column]


@on_demand
def _curve(head: Workspace, subbands: Subbands, count: int) -> None:
    """As `curve`, over all subbands."""
    prices, newton = head.prices, head.newton
    for row in range(count):
        newton.scale[row] = 0.0
        for column in range(count):
            newton.hessian[row, column] = 0.0
    for subband in range(len(subbands.address)):
        _add_curvature(head, part_of(head, subbands, subband), count)
    subbands.passes += count * len(subbands.address)
    for row in range(count):
        index = newton.free[row]
        newton.scale[row] *= max(abs(prices.gradient[index]) / (prices.power[index] + 1e-100), 1.0)
        bend = prices.curvature[index]
        if prices.price[index] < bend * (prices.limit[index] - prices.knee[index]):
            newton.hessian[row, row] += 1 / bend


@on_demand
def solve_split(
    head: Workspace, subbands: Subbands, cutoff: float, tolerance: float, slack: float, trials: int
) -> tuple[int, float]:
    """As `ascend`, at the split in `state`. TOO_COSTLY holds for that split alone."""
    prices, newton = head.prices, head.newton
    count, best, rise, share, damping = 0, -1e300, 0.0, 1.0, 1e-3
    stalls = 0
    for trial in range(trials):
        outcome, value, gap, miss = _evaluate(head, subbands, cutoff, tolerance, slack, trials)
        stalls += outcome == STALLED
        if outcome == TOO_COSTLY or (stalls and not count) or stalls == _STALLS:
            return outcome, cutoff
        enough = slack if 2 * trial < trials else max(slack, 3e-7)
        if outcome == SOLVED and gap <= enough and miss <= enough:
            return SOLVED, value
        noise = 1e-13 * abs(best) + subbands.beam_cost * (1e-12 + tolerance * tolerance)
        if outcome == SOLVED and (count == 0 or value >= best + 1e-2 * rise - noise):
            damping = max(damping * (0.1 if share == 1 else 1.0), 1e-12)
            best, share, tolerance = value, 1.0, min(tolerance, slack)
            count = release(prices, newton)
            _curve(head, subbands, count)
            copy_state(subbands.state, subbands.saved)
            aim(newton, count, damping)
        else:
            copy_state(subbands.saved, subbands.state)
            share, damping = share * 0.4, damping * 4
        rise = shift(prices, newton, count, share)
        while not rise > 0 and damping < 1e12:
            damping *= 10
            aim(newton, count, damping)
            rise = shift(prices, newton, count, share)
        if head.uplink.passes <= 0:
            break
    return STALLED, best
