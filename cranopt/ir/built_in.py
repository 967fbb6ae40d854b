"""The power model as costs, and the network's limits as caps."""

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.ir.costs import Term
from cranopt.ir.problem import quantity
from cranopt.ir.quantities import Cap
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet
from cranopt.model.power.hardware import Hardware


def limits(network: Network, max_power_w: Floats) -> dict[str, Cap]:
    """The caps that a network states."""
    caps = {"max_power_w": Cap(quantity("transmit_w", network), max_power_w)}
    if (mbps := network.backhaul_limit_mbps) is not None:
        caps["backhaul_limit_mbps"] = Cap(quantity("backhaul_mbps", network), mbps)
    return caps


def power_costs(network: Network, hardware: Hardware) -> dict[str, tuple[Term, ...]]:
    active, amplifiers = quantity("active", network), hardware.amplifiers
    sent, carried = quantity("transmit_w", network), quantity("backhaul_mbps", network)
    load: tuple[Term, ...] = (Term(sent, amplifiers),)
    if np.count_nonzero(amplifiers.idle_w):  # drawn at zero load, but only while awake
        load = Term(sent, amplifiers.above_idle()), Term(active, CurveSet.lines(amplifiers.idle_w))
    backhaul: tuple[Term, ...] = (Term(carried, hardware.links),)
    if len(hardware.hop_stations):
        backhaul += (Term(hardware.hop_stations @ active, hardware.hops),)
    costs: dict[str, tuple[Term, ...]] = {
        "sleep": (Term(active, hardware.sleep),),
        "activation": (Term(active, hardware.activation),),
        "load": load,
        "backhaul": backhaul,
    }
    if np.count_nonzero(hardware.chain_w):
        costs["chains"] = (
            Term(quantity("active_chains", network), CurveSet.lines(hardware.chain_w)),
        )
    return costs
