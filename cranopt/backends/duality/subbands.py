"""One fixed point for each subband, tied by the budgets' prices and by each user's rate.

Each subband has a workspace, under a `head` that holds the budgets. At a fixed rate allocation,
Newton ascent finds the prices that all subbands pay. Each user then moves nats to the subbands
where they cost it least. A stride of 1 is water-filling, as if nobody else moved.
"""

import math
from typing import Annotated

from cranopt._base.arrays import Floats, Ints
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, Floats3, at_address
from cranopt._jit.compiling import demand, inline, on_demand
from cranopt._jit.lanes import WIDTH, clear, fill, load, store
from cranopt.backends.duality.ascent import aim, ascend, curve, release, shift
from cranopt.backends.duality.lagrangian import differentiate
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY
from cranopt.backends.duality.workspace import Workspace
from cranopt.ir import Constraints

_UNLIMITED = 1e100  # a subband has no limit of its own, and only pays the head's prices
IDLE_NATS = 1e-11  # an unused subband keeps a beam this weak, whose λ says what a nat would cost
_PASSES = 2**40
_STALLS = 4  # of single subbands, each of which has used up all of its own trials
_LONGER = 1.4
_SHORTER = 0.35
_LONGEST = 2.0
_RETRIES = 4  # steps in a row that may fail


class Subbands(Bundle):
    """`state` is all that a search must keep to come back to a solution."""

    address: Annotated[Ints, "subbands"]  # of each workspace
    state: Annotated[Floats, "planes", "subbands", "receivers"]  # see NATS and the rest
    kept: Annotated[Floats, "planes", "subbands", "receivers"]  # before the step under way
    saved: Annotated[Floats, "planes", "subbands", "receivers"]  # before the prices last moved
    price: Annotated[Floats, "budgets"]  # before the step under way
    total: Annotated[Floats, "users"]  # nats that each needs
    level: Annotated[Floats, "subbands"]  # scratch
    snr_gap: Annotated[Floats, "users"]
    stride: float  # of the next step over rate allocations
    beam_cost: float  # Σ λ of the last solve
    noise_cost: float  # Σ κ, by which its beams and quantisers cost more than that
    passes: int  # over one subband, as a measure of work


# The planes of a state: the rates, λ, interference plus noise, and ln of what one more nat costs.
NATS, MULTIPLIER, INTERFERENCE, MARGINAL = range(4)


def tied(constraints: Constraints, parts: list[Workspace]) -> Subbands:
    """For these workspaces. With none, it stands for a whole band."""
    subbands = arena.zeros(
        Subbands,
        subbands=len(parts),
        planes=4,
        receivers=len(parts[0].uplink.multiplier) if parts else 0,
        users=constraints.users,
        budgets=constraints.stations + len(constraints.caps),
    )
    if parts:
        demand(__name__)
        band = constraints.band
        subbands.address[:] = [part._address for part in parts]
        vars(subbands)["_parts"] = parts  # alive for as long as their addresses are
        subbands.state[INTERFERENCE] = 1.0
        subbands.total[:] = band.subbands * band.nats(constraints.sinr_targets)
        subbands.snr_gap[:] = band.snr_gap
        subbands.stride = 0.5
    for part in parts:
        part.prices.limit[:] = _UNLIMITED
    return subbands


@inline
def part_of(head: Workspace, subbands: Subbands, subband: int) -> Workspace:
    return at_address(head, subbands.address[subband])  # type: ignore[no-any-return]


@on_demand
def copy_state(source: Floats3, target: Floats3) -> None:
    for plane in range(len(source)):
        for subband in range(source.shape[1]):
            for at in range(0, source.shape[2], WIDTH):
                store(target, (plane, subband, at), load(source, (plane, subband, at)))


@on_demand
def load_subband(head: Workspace, subbands: Subbands, subband: int) -> None:
    """Its prices, targets and first λ. An idle user who hears nothing there gets no target."""
    part = part_of(head, subbands, subband)
    prices = head.prices
    clusters = part.clusters
    state = subbands.state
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
        part.beams.root_target[user] = math.sqrt(subbands.snr_gap[user] * math.expm1(nats))
        part.uplink.multiplier[user] = state[MULTIPLIER, subband, user] if nats else 0.0


@on_demand
def record(part: Workspace, subbands: Subbands, subband: int) -> float:
    """Note each λ, and dCost/dx = λ I (Γ + γ)/γ. Returns the sum of λ."""
    state = subbands.state
    uplink = part.uplink
    summed = 0.0
    fill(state[MULTIPLIER, subband], uplink.multiplier)
    for user in range(len(subbands.total)):
        target = part.beams.root_target[user] ** 2
        summed = summed + uplink.multiplier[user]
        gap = subbands.snr_gap[user]
        cost = uplink.multiplier[user] * uplink.interference[user] * (1 + gap / target)
        state[INTERFERENCE, subband, user] = uplink.interference[user]
        state[MARGINAL, subband, user] = math.log(cost) if cost > 0 else math.inf
    return summed


@on_demand
def _evaluate(
    head: Workspace, subbands: Subbands, cutoff: float, tolerance: float, slack: float, trials: int
) -> tuple[int, float, float, float]:
    """As `evaluate`, over all subbands. Each sees to the limits of its own quantisers."""
    prices = head.prices
    value = 0.0
    room = cutoff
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
            clear(part.prices.price)  # which have run away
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
    newton = head.newton
    own = part.newton
    rows = count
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
    prices = head.prices
    newton = head.newton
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
def solve_fixed(
    head: Workspace, subbands: Subbands, cutoff: float, tolerance: float, slack: float, trials: int
) -> tuple[int, float]:
    """As `ascend`, at the rate allocation in `state`. TOO_COSTLY holds for that one alone."""
    prices = head.prices
    newton = head.newton
    count = 0
    best = -1e300
    rise = 0.0
    share = 1.0
    damping = 1e-3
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
            best = value
            share = 1.0
            tolerance = min(tolerance, slack)
            count = release(prices, newton)
            _curve(head, subbands, count)
            copy_state(subbands.state, subbands.saved)
            aim(newton, count, damping)
        else:
            copy_state(subbands.saved, subbands.state)
            share = share * 0.4
            damping = damping * 4
        rise = shift(prices, newton, count, share)
        while not rise > 0 and damping < 1e12:
            damping *= 10
            aim(newton, count, damping)
            rise = shift(prices, newton, count, share)
        if head.uplink.passes <= 0:
            break
    return STALLED, best


@on_demand
def water(levels: Floats, total: float) -> float:
    """The ν at which max(levels + ν, 0) adds up to `total`; inf if every level is −inf."""
    surface = math.inf
    wet = -1
    while True:
        summed = 0.0
        count = 0
        for level in levels:
            if level + surface > 0:
                summed = summed + level
                count = count + 1
        if not count or count == wet:
            return surface
        surface = min((total - summed) / count, surface)
        wet = count


@on_demand
def pour(subbands: Subbands, user: int, total: float) -> None:
    """Fill `level` up to `total`, as the user's new rates. Its λ follow in proportion."""
    state = subbands.state
    level = subbands.level
    top = -1e300
    for each in level:
        top = max(top, each)
    for subband in range(len(level)):
        level[subband] -= top  # which keeps the digits of a tiny rate
    surface = water(level, total)
    for subband in range(len(level) if surface < math.inf else 0):
        before = state[NATS, subband, user]
        nats = max(level[subband] + surface, 0.0)
        growth = math.expm1(max(nats, IDLE_NATS)) / math.expm1(max(before, IDLE_NATS))
        state[MULTIPLIER, subband, user] *= growth
        state[NATS, subband, user] = nats


@on_demand
def step(subbands: Subbands, stride: float) -> None:
    """Move every user's rate allocation."""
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
    state = subbands.state
    gain = 0.0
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
    """From a solved allocation that costs `value`, while a cost of `goal` seems within reach.

    `accuracy` is the least gain of a step as a share of Σ λ, and then what `solve_fixed` takes.
    """
    (least, tolerance, slack, trials) = accuracy
    prices = head.prices
    failures = 0
    solved = True
    cost = subbands.beam_cost
    noise_cost = subbands.noise_cost
    for taken in range(steps + _RETRIES):
        if (taken >= steps and not failures) or failures == _RETRIES or head.uplink.passes <= 0:
            break
        copy_state(subbands.state, subbands.kept)
        fill(subbands.price, prices.price)
        step(subbands, subbands.stride)
        gain = _predicted_gain(subbands)
        if gain < least * cost or value - gain * (steps + 1 - taken) > goal:
            copy_state(subbands.kept, subbands.state)
            break
        cutoff = 2 * (cost + noise_cost)
        outcome, trial = solve_fixed(head, subbands, cutoff, tolerance, slack, trials)
        solved = outcome == SOLVED and trial < value
        if solved:
            value = trial
            cost = subbands.beam_cost
            failures = 0
            subbands.stride = min(subbands.stride * _LONGER, _LONGEST)
        else:
            subbands.stride = subbands.stride * _SHORTER
            failures = failures + 1
            copy_state(subbands.kept, subbands.state)
            fill(prices.price, subbands.price)
    subbands.stride = max(subbands.stride, 0.05)
    if solved:
        return SOLVED, value
    return solve_fixed(head, subbands, 2 * (cost + noise_cost), tolerance, slack, trials)
