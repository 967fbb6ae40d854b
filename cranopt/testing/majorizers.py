"""Whether a majorizer's lines are what majorization-minimization needs."""

from collections.abc import Callable
from functools import partial

import numpy as np
from hypothesis import strategies as st

from cranopt import majorizers
from cranopt._base.arrays import Floats
from cranopt.ir.bound import Majorizer
from cranopt.power import PowerModel
from cranopt.testing.draws import for_all
from cranopt.testing.objectives import check_objectives, small_networks

_TOP_W = 100.0
_ROUNDING = 1e-12


def check_majorizer(majorizer: Majorizer | str, *, examples: int = 50, seed: int = 0) -> None:
    """Raise `AssertionError`, with a small counterexample, unless the bounds are sound.

    Each line must be tight at its anchor, have the surrogate's gradient there, lie above the
    surrogate from 0 to 100 W, and move continuously with the anchor. This is checked for a single
    term at both smoothing widths, then for whole objectives of both strategies.

    Args:
        majorizer: a name or an object.
        examples: how many cases to draw for each width and each strategy.
        seed: the same seed draws the same cases.
    """
    majorizer = majorizers.resolve(majorizer)
    for tau_w in (majorizer.station_tau_w, majorizer.link_tau_w):
        least_w = 1e-6 * min(tau_w, 1.0)
        grid = np.r_[0.0, np.geomspace(least_w, _TOP_W, 2000)]
        check = partial(_check_line, majorizer, tau_w, grid)
        # Round anchors first, for a counterexample that is easy to follow.
        decades = 10.0 ** np.arange(2, np.log10(least_w), -1)
        for anchor_w in (tau_w, 0.0, *decades):
            check(float(anchor_w))
        _check_continuous(majorizer, tau_w, grid)
        anchors = st.floats(np.log10(least_w), np.log10(_TOP_W)).map(lambda decade: 10**decade)
        for_all(anchors, check, examples, seed)
    check_objectives(majorizer, PowerModel(), small_networks(), examples, seed)


def _check_line(majorizer: Majorizer, tau_w: float, grid: Floats, anchor_w: float) -> None:
    def require(holds: object, fault: str) -> None:
        if not holds:
            raise AssertionError(f"{fault} (anchor {anchor_w:.6g} W, tau {tau_w:.6g} W)")

    def surrogate(powers_w: Floats) -> Floats:
        found = majorizer.value(powers_w.copy(), tau_w)
        require(np.shape(found) == powers_w.shape, "not elementwise: value changes the shape")
        require(np.isfinite(found).all(), f"not finite: the value, between 0 and {_TOP_W:g} W")
        return found

    line = majorizer.majorize(np.array([anchor_w]), tau_w)
    shapes = [np.shape(part) for part in line]
    require(shapes == [(1,), (1,)], "not elementwise: give a height and a slope for each anchor")
    height, slope = float(line[0][0]), float(line[1][0])
    require(np.isfinite([height, slope]).all(), f"not finite: height {height}, slope {slope}")
    require(slope >= 0, f"not rising: the slope is {slope:.6g}")

    values, value = surrogate(grid), float(surrogate(np.array([anchor_w]))[0])
    rounding = _ROUNDING * abs(values).max()
    require(
        abs(height - value) <= 1e-9 * abs(value) + rounding,
        f"not tight: the line is {height - value:.3g} off the surrogate's {value:.9g}",
    )

    # Differences to the right, at many lengths: the best of them is the derivative.
    steps = (anchor_w or tau_w) * 10.0 ** -np.arange(1.0, 10 if anchor_w else 14)
    near, far = surrogate(anchor_w + steps), surrogate(anchor_w + 2 * steps)
    slopes = (4 * near - far - 3 * value) / (2 * steps)
    doubt = abs(far - 2 * near + value) / steps + 1e-3 * rounding / steps
    measured, margin = slopes[doubt.argmin()], 10 * doubt.min()
    require(
        abs(slope - measured) <= 1e-5 * abs(measured) + margin,
        f"not the same gradient: the line has slope {slope:.6g} and the surrogate {measured:.6g}",
    )

    above = height + slope * (grid - anchor_w)
    worst = np.argmax(excess := values - above - 1e-9 * (abs(above) + slope * anchor_w) - rounding)
    require(
        excess[worst] <= 0,
        f"not an upper bound: at {grid[worst]:.6g} W the line is "
        f"{values[worst] - above[worst]:.3g} below the surrogate's {values[worst]:.9g}",
    )


def _check_continuous(majorizer: Majorizer, tau_w: float, grid: Floats) -> None:
    parts: dict[str, Callable[[Floats], Floats]] = {
        "height": lambda at: majorizer.majorize(at.copy(), tau_w)[0],
        "slope": lambda at: majorizer.majorize(at.copy(), tau_w)[1],
    }
    for name, part in parts.items():
        # Halve each cell towards its larger change. Only a jump survives that.
        low, high = grid[:-1], grid[1:]
        for _ in range(50):
            middle = (low + high) / 2
            left = abs(part(middle) - part(low)) >= abs(part(high) - part(middle))
            low, high = np.where(left, low, middle), np.where(left, middle, high)
        before, after = part(low), part(high)
        allowed = 1e-6 * abs(before) + _ROUNDING * abs(part(grid)).max()
        for cell in np.flatnonzero(~(abs(after - before) <= allowed))[:1]:
            raise AssertionError(
                f"not continuous: the {name} jumps from {before[cell]:.6g} to {after[cell]:.6g} "
                f"(anchor {high[cell]:.6g} W, tau {tau_w:.6g} W)"
            )
