"""Whether a power model can be minimised, and whether its curves know their own derivatives."""

from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from cranopt import majorizers
from cranopt.errors import InputError
from cranopt.network import Network
from cranopt.power import catalog
from cranopt.power.catalog import PowerChoice
from cranopt.power.curves import Curve, _Function, _Sum
from cranopt.power.model import BackhaulTree, PowerModel
from cranopt.strategies.formulating import formulate
from cranopt.testing.objectives import check_objectives, small_networks


def check_power_model(
    power: PowerChoice, *, network: Network | None = None, examples: int = 25, seed: int = 0
) -> None:
    """Raise `AssertionError`, naming the curve and the load, unless the model is sound.

    Curves must be finite, not negative, not decreasing and repeatable. A `Curve`'s slope and
    curvature must fit its values. The bounds on the objectives of both strategies must meet the
    conditions of `check_majorizer`.

    Args:
        power: a model, one part of it, or a built-in name.
        network: where the model is to be used. By default, small networks of up to 20 W a station.
        examples: how many cases to draw for each strategy.
        seed: the same seed draws the same cases.
    """
    model = catalog.resolve(power)
    if network is None:
        least, most = _station_counts(model)
        drawn = small_networks(least, most)
        network = Network(np.ones((3, least)), noise_w=1e-3)
    elif isinstance(network, Network):
        drawn = [st.just(network)]
    else:
        raise InputError(f"network must be a cranopt.Network, not {type(network).__name__}")
    try:
        for strategy in ("data-sharing", "compression"):
            costs = formulate(network, 70, strategy=strategy, power=model).costs
            for unit, name in (("W", "load"), ("Mbit/s", "backhaul")):
                for curve, profile, _, _ in costs[name][0].curves.groups:
                    _check_curve(curve, float(profile.loads[-1]), unit)
        check_objectives(majorizers.Log(), model, drawn, examples, seed)
    except InputError as error:
        raise AssertionError(str(error)) from error


def _station_counts(model: PowerModel) -> tuple[int, int]:
    """The fewest and most stations to draw: a model given per station fits only one count."""
    tree = model.backhaul if isinstance(model.backhaul, BackhaulTree) else None
    for part in (model.station, tree.link if tree else model.backhaul):
        if isinstance(part, Sequence):
            return len(part), len(part)
    least = 1 + max((s for hop in (tree.hops if tree else ()) for s in hop.stations), default=0)
    return least, max(least, 4)


def _check_curve(curve: Curve, top: float, unit: str) -> None:
    if isinstance(curve, _Sum):
        for _, part in curve.parts:
            _check_curve(part, top, unit)
        return
    # Kinks and jumps sit at round numbers, which these loads miss.
    loads = top * np.geomspace(np.pi / 4, np.pi * 1e-6, 300)
    watts = curve(loads)
    again = np.array([curve(loads[i : i + 1])[0] for i in range(len(loads))])
    for at in np.flatnonzero(~np.isclose(watts, again, rtol=1e-12, atol=0))[:1]:
        raise AssertionError(
            f"not repeatable: {curve!r} gives {watts[at]:.12g} W and then {again[at]:.12g} W "
            f"at {loads[at]:.6g} {unit}"
        )
    if isinstance(curve, _Function):  # it claims no derivatives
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
