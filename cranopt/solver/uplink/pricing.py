"""An uplink, verified and priced from its powers and combiners alone."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Mask, one_per
from cranopt._base.errors import InputError
from cranopt.ir.beams import checked_beams
from cranopt.ir.noise import noise_of
from cranopt.ir.problem import Problem, quantity
from cranopt.ir.quantities import PROMISE, Cap
from cranopt.ir.uplink import UplinkPlan
from cranopt.model.network import Network
from cranopt.solver.uplink.virtual import VirtualDownlink

PINS = "uplink_awake"  # the constraint that keeps its stations awake
_VIRTUAL = "rates", "max_power_w"  # the virtual downlink's, which are not the uplink's


class Priced(NamedTuple):
    plan: UplinkPlan
    costs_w: dict[str, float]
    violations: dict[str, float]  # the worst miss of each constraint, in its own unit


def priced(
    virtual: VirtualDownlink, combiners: Complexes, transmit_w: Floats, quantization_w: Floats
) -> Priced:
    asked = virtual.uplink
    assert asked.noise_w is not None
    at = virtual.evaluation(combiners, transmit_w, quantization_w)
    rates_mbps = virtual.channel.rates_mbps(combiners, transmit_w, quantization_w)
    plan = UplinkPlan(
        transmit_w=transmit_w,
        combiners=combiners,
        quantization_w=quantization_w if virtual.problem.strategy.quantizes else None,
        rates_mbps=rates_mbps,
        backhaul_mbps=at.backhaul_mbps,
        clusters=at.clusters,
        target_mbps=asked.rate_mbps,
        max_power_w=asked.max_power_w,
        noise_w=asked.noise_w,
        watts_per_w=asked.watts_per_w,
    )
    missed = {name: over for name, over in at.violations.items() if name not in _VIRTUAL}
    if (rates_mbps < asked.rate_mbps * (1 - PROMISE)).any():
        missed["rates"] = float((asked.rate_mbps - rates_mbps).max())
    if (transmit_w > asked.max_power_w * (1 + PROMISE)).any():
        missed["max_power_w"] = float((transmit_w - asked.max_power_w).max())
    users_w = asked.watts_per_w * float(transmit_w.sum())
    costs_w = {"uplink_users": users_w, "uplink_backhaul": virtual.backhaul_w(at)}
    return Priced(plan, costs_w, {f"uplink {name}": over for name, over in missed.items()})


def checked(virtual: VirtualDownlink, given: object) -> Priced:
    """For anything that has the `combiners` and `transmit_w` of a plan's uplink."""
    if not (hasattr(given, "combiners") and hasattr(given, "transmit_w")):
        raise InputError(
            "the problem has an uplink, so give uplink=plan.uplink, or any object with its "
            "combiners, transmit_w and, under compression, quantization_w"
        )
    network = virtual.problem.network
    combiners = checked_beams(given.combiners, network)
    transmit_w = one_per("transmit_w", given.transmit_w, network.users, "user", "non-negative")
    noise = getattr(given, "quantization_w", None)
    beams = virtual.problem.strategy.checked(network, combiners, noise, None)
    return priced(virtual, combiners, transmit_w, noise_of(beams.noise).variances)


def beside(problem: Problem, uplink: Priced) -> Problem:
    """The downlink, with the uplink's stations awake and its watts as a fixed cost."""
    awake = {PINS: pins(problem.network, np.asarray(uplink.plan.clusters.any(0)))}
    return problem.subject_to(**awake).plus(**uplink.costs_w)


def pins(network: Network, stations: Mask) -> Cap:
    cap: Cap = quantity("active", network) >= 1.0 * stations
    return cap
