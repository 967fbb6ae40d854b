"""Damped, projected Newton ascent on the prices of the budgets."""

from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import WIDTH
from cranopt.backends.duality.hessian import curve
from cranopt.backends.duality.lagrangian import evaluate
from cranopt.backends.duality.linear import eliminate, solve_left
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY
from cranopt.backends.duality.workspace import Newton, Prices, Workspace


@kernel
def release(prices: Prices, newton: Newton) -> int:
    """List the prices that are positive or want to rise, and note where they stand."""
    count = 0
    for index in range(len(prices.price)):
        if prices.price[index] > 0 or prices.gradient[index] > 0:
            newton.free[count] = index
            newton.start[count], newton.slope[count] = prices.price[index], prices.gradient[index]
            count += 1
    return count


@kernel
def aim(newton: Newton, count: int, damping: float) -> None:
    """Newton's move with no price below zero, by block pivoting on which prices go to zero."""
    system, move, fewest = newton.system, newton.move, count + 1
    for row in range(count):
        system.pinned[row] = False
    for _ in range(10 + 3 * count):
        for row in range(count):
            for column in range(-(-count // WIDTH) * WIDTH):
                system.upper[row, column] = newton.hessian[row, column] if column < count else 0.0
            system.upper[row, row] += damping * newton.scale[row]
        eliminate(system, count)
        for row in range(count):
            move[row] = -newton.start[row] if system.pinned[row] else newton.slope[row]
        solve_left(system, count, move)
        wrong = 0
        for row in range(count):
            pull = newton.slope[row] - damping * newton.scale[row] * move[row]
            for column in range(count):
                pull -= newton.hessian[row, column] * move[column]
            if (
                pull > 1e-9 * abs(newton.slope[row])
                if system.pinned[row]
                else newton.start[row] + move[row] < 0
            ):
                newton.wrong[wrong] = row
                wrong += 1
        if not wrong:
            return
        # Exchanging all at once can cycle; exchanging only the last cannot.
        for at in range(0 if wrong < fewest else wrong - 1, wrong):
            system.pinned[newton.wrong[at]] = not system.pinned[newton.wrong[at]]
        fewest = min(fewest, wrong)


@kernel
def shift(prices: Prices, newton: Newton, count: int, share: float) -> float:
    """Go `share` of the move from the start. Returns the rise that the gradient predicts."""
    rise = 0.0
    for row in range(count):
        move = share * max(newton.move[row], -newton.start[row])
        prices.price[newton.free[row]] = newton.start[row] + move
        rise += move * newton.slope[row]
    return rise


@kernel
def ascend(
    work: Workspace, cutoff: float, tolerance: float, slack: float, trials: int
) -> tuple[int, float]:
    """Solve the subproblem in `work`, or show that its beams cost more than `cutoff`.

    `tolerance` ends the uplink iteration while no budget binds. `slack` is the relative gap and
    overshoot that the prices may leave. Returns the outcome and the best dual value.
    """
    uplink, prices, newton = work.uplink, work.prices, work.newton
    count, best, noise, rise, share, damping = 0, -1e300, 0.0, 0.0, 1.0, 1e-3
    for trial in range(trials):
        if uplink.passes <= 0:
            break
        outcome, value, gap, miss = evaluate(work, cutoff, tolerance)
        if outcome == TOO_COSTLY:
            return TOO_COSTLY, cutoff
        # Rounding may keep the last digits out of reach, so late trials settle for less.
        enough = slack if 2 * trial < trials else max(slack, 3e-7)
        if outcome == SOLVED and gap <= enough and miss <= enough:
            return SOLVED, value
        if count == 0 and outcome == STALLED:  # the warm start is to blame, or nothing is
            if trial:
                break
            for index in range(len(prices.price)):
                prices.price[index] = 0.0
            for user in range(len(uplink.multiplier)):
                uplink.multiplier[user] = 0.0
            continue
        if outcome == SOLVED and (count == 0 or value >= best + 1e-2 * rise - noise):
            damping = max(damping * (0.1 if share == 1 else 1.0), 1e-12)
            noise = 1e-13 * abs(value)
            for user in range(len(uplink.need)):
                noise += uplink.multiplier[user] * (1e-12 + tolerance * tolerance)
            best, share, tolerance = value, 1.0, min(tolerance, slack)
            count = release(prices, newton)
            curve(work, count)
            if uplink.passes <= 0:
                break
            for user in range(len(uplink.saved)):
                uplink.saved[user] = uplink.multiplier[user]
            aim(newton, count, damping)
        else:
            for user in range(len(uplink.saved)):
                uplink.multiplier[user] = uplink.saved[user]
            share, damping = share * 0.4, damping * 4
        rise = shift(prices, newton, count, share)
        while not rise > 0 and damping < 1e12:  # the bounds turned the move downhill
            damping *= 10
            aim(newton, count, damping)
            rise = shift(prices, newton, count, share)
    return STALLED, best
