"""The uplink fixed point λ = need(λ), by Newton's method with a cap.

Newton's step has no positive solution while the current beams cannot meet the targets, and plain
steps crawl near the edge of feasibility. So the map is capped: λ = min(need(λ), cap). That map is
concave too and always has a fixed point, which Newton's method reaches from above in a few steps.
A fixed point that touches the cap is dual feasible, and so proves that the cost exceeds the cap.
"""

from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import WIDTH, abs2, load, load_complex, store
from cranopt.backends.duality.beams import factorize, is_deep, is_mixed, steer, weigh
from cranopt.backends.duality.crowd import factorize_shared
from cranopt.backends.duality.linear import eliminate, solve_left
from cranopt.backends.duality.signs import keep_nonnegative
from cranopt.backends.duality.user_space import form, recover, steer_mixes
from cranopt.backends.duality.variance import add_leaks, add_variances, copy_slots
from cranopt.backends.duality.workspace import Workspace

SOLVED = 0
TOO_COSTLY = 1
STALLED = 2
PAUSED = 3
_STEPS = 200
_STAGE = 1e4  # the cap rises by this factor at a time, which keeps the factors well conditioned


@kernel
def couple(work: Workspace) -> None:
    """New beams, the needs that they give, and the matrix I − |heard|² of Newton's step."""
    clusters = work.clusters
    beams = work.beams
    uplink = work.uplink
    fading = work.fading
    users = len(clusters.antenna)
    matrix = uplink.system.upper
    beams.covariance.epoch += 1
    for block in range(len(clusters.depth)):
        if len(fading.variance):
            copy_slots(work, block, fading.charged, clusters.diagonal)
            add_variances(work, block, uplink.multiplier, clusters.diagonal)
            if is_mixed(clusters, block):
                form(work, block)
        if is_mixed(clusters, block):
            steer_mixes(clusters, beams, uplink, block)
        else:
            if is_deep(clusters, block):
                factorize_shared(clusters, beams, uplink.multiplier, block)
            else:
                factorize(clusters, beams, uplink.multiplier, block)
            steer(clusters, beams, block)
            if clusters.nonnegative:
                keep_nonnegative(work, block)
            weigh(work, clusters.diagonal, block, uplink.base)
        need = load(uplink.base, (block * WIDTH,))
        for user in range(users):
            leak = abs2(load_complex(beams.heard, (block, user)))
            need += leak * uplink.multiplier[user]
            store(matrix, (user, block * WIDTH), 0.0 - leak)
        store(uplink.need, (block * WIDTH,), need)
    for user in range(users):
        matrix[user, user] = 1.0
    for block in range(len(clusters.depth) if len(fading.variance) else 0):
        if is_mixed(clusters, block):
            recover(work, block)
        weigh(work, fading.charged, block, uplink.base)
        add_leaks(work, block)


@kernel
def balance(work: Workspace, most: float, tolerance: float) -> int:
    """Solve for λ from where it stands, or show that its sum exceeds `most`.

    Stops at a relative step of `tolerance`, which leaves an error of about its square.
    """
    uplink = work.uplink
    users = len(work.clusters.antenna)
    multiplier = uplink.multiplier
    system = uplink.system
    ceiling = 1.01 * most
    cap = 0.0
    last = 1.0
    for _ in range(_STEPS):
        if uplink.passes <= 0:
            break
        uplink.passes -= 1
        couple(work)
        dual_feasible = True
        needed = 0.0
        largest = 0.0
        for user in range(users):
            if not uplink.base[user] > 0 and work.beams.root_target[user]:  # it hears no antenna
                multiplier[user] = ceiling
                return TOO_COSTLY if uplink.base[user] == 0 else STALLED
            dual_feasible &= uplink.need[user] >= multiplier[user] * (1 - tolerance * tolerance)
            needed += uplink.need[user]
            largest = max(largest, uplink.need[user])
        if dual_feasible and needed > most:
            for user in range(users):
                multiplier[user] = uplink.need[user]
            return TOO_COSTLY
        cap = cap or min(ceiling, _STAGE * largest + 1e-300)
        for user in range(users):
            system.pinned[user] = uplink.need[user] >= cap
        eliminate(system, users)
        for user in range(users):
            uplink.step[user] = cap if system.pinned[user] else uplink.base[user]
        solve_left(system, users, uplink.step)
        change = 0.0
        summed = 0.0
        capped = False
        for user in range(users):
            capped |= system.pinned[user]
            new = min(uplink.step[user], cap)
            change = max(change, abs(new - multiplier[user]) / (new + 1e-300))
            if not system.pinned[user] and new == cap:
                change = 1.0
            if system.pinned[user] and uplink.need[user] < cap * (1 - tolerance):
                change = 1.0
            multiplier[user] = new
            summed += new
        if not summed < 1e300:
            return STALLED
        # A small step that no longer shrinks is rounding noise.
        if change <= tolerance or last / 2 < change < 1e-6:
            if not capped:
                return TOO_COSTLY if summed > most else SOLVED
            if cap == ceiling:
                return TOO_COSTLY
            cap = min(ceiling, _STAGE * cap)
        last = change
    return STALLED
