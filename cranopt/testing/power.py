"""Whether a power model can be minimised, and whether its curves know their own derivatives."""

from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from cranopt import majorizers
from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.model.power.model import BackhaulTree, PowerModel
from cranopt.strategies import power_choice
from cranopt.strategies.formulating import formulate
from cranopt.strategies.power_choice import PowerChoice
from cranopt.testing.curves import check_curve, loads_up_to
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
    model = power_choice.resolve(power)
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
                    check_curve(curve, loads_up_to(profile.loads[-1]), unit)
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
