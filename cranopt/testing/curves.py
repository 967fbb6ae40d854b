"""Whether a curve gives the same watts each time, and knows its own derivatives."""

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.model.power.curves import Curve, CurveSum, FunctionCurve


def loads_up_to(top: float) -> Floats:
    """Kinks and jumps sit at round numbers, which these loads miss."""
    return np.asarray(top * np.geomspace(np.pi / 4, np.pi * 1e-6, 300))


def check_curve(curve: Curve, loads: Floats, unit: str) -> None:
    """Both checks, at positive loads."""
    check_repeatable(curve, loads, unit)
    check_derivatives(curve, loads, unit)


def check_repeatable(curve: Curve, loads: Floats, unit: str) -> None:
    """All loads at once must give what each gives alone."""
    watts = curve(loads)
    again = np.array([curve(loads[i : i + 1])[0] for i in range(len(loads))])
    for at in np.flatnonzero(~np.isclose(watts, again, rtol=1e-12, atol=0))[:1]:
        raise AssertionError(
            f"not repeatable: {curve!r} gives {watts[at]:.12g} W and then {again[at]:.12g} W "
            f"at {loads[at]:.6g} {unit}"
        )


def check_derivatives(curve: Curve, loads: Floats, unit: str) -> None:
    """The slope and the curvature must fit the values."""
    if isinstance(curve, CurveSum):
        for _, part in curve.parts:
            check_derivatives(part, loads, unit)
        return
    if isinstance(curve, FunctionCurve):  # it claims no derivatives
        return
    # Once the slope fits the values, it can vouch for the curvature.
    pairs = ("slope", curve.slope, curve.__call__), ("curvature", curve.curvature, curve.slope)
    for name, claim, source in pairs:
        steps = np.array([[1e-3], [1e-5], [1e-7]]) * loads
        ahead, behind = (np.array([source(loads + s * step) for step in steps]) for s in (1, -1))
        claimed, measured = (
            np.broadcast_to(claim(loads), loads.shape),
            (ahead - behind) / (2 * steps),
        )
        margin = 1e-4 * abs(measured) + 1e-15 * abs(ahead) / steps
        for at in np.flatnonzero(~(abs(claimed - measured) <= margin).any(0))[:1]:
            raise AssertionError(
                f"wrong {name}: {curve!r} claims {claimed[at]:.6g} at {loads[at]:.6g} {unit}, "
                f"where its values give {measured[1, at]:.6g}"
            )
