"""What all strategies share: the power model as costs, and the network's limits as caps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from cranopt._arrays import Floats
from cranopt.errors import InputError
from cranopt.ir import Cap, Problem
from cranopt.ir.costs import Term
from cranopt.ir.lowering import lower
from cranopt.ir.problem import Origin, quantity
from cranopt.ir.variables import Variables, effective_channel, effective_moments
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet
from cranopt.model.power.hardware import Hardware, lay_over
from cranopt.model.power.model import PowerModel


class Strategy(Protocol):
    """Any function that builds a problem, usually by way of `data_sharing` or `compression`."""

    def __call__(self, network: Network, target_mbps: Floats, power: PowerModel, /) -> Problem: ...


def build(
    name: str,
    strategy: Strategy,
    network: Network,
    target_mbps: Floats,
    power: PowerModel,
    variables: Variables,
    **own_caps: Cap,
) -> Problem:
    """The problem of `strategy`, which has chosen its variables."""
    origin = Origin(strategy, network, target_mbps, power)
    network = with_combiners(network)
    hardware = lay_over(power, network, variables.top_mbps(network, target_mbps))
    caps, costs = limits(network, hardware.max_power_w) | own_caps, _costs(network, hardware)
    channel, moments = effective_channel(network), effective_moments(network)
    constraints, lowered = lower(network, channel, moments, target_mbps, variables, caps, costs)
    problem = Problem(
        strategy=name,
        network=network,
        target_mbps=target_mbps,
        served=target_mbps.nonzero()[0],
        constraints=constraints,
        channel=channel,
        moments=moments,
        variables=variables,
        caps=caps,
        costs=costs,
        capacity_mbps=hardware.capacity_mbps,
        lowered=lowered,
        origin=origin,
    )
    if power.costs is None:
        return problem
    if not isinstance(added := power.costs(problem), Mapping):
        raise InputError(f"a power model's costs must return a dict by name, not {added!r:.40}")
    return replace(problem.plus(**added), origin=origin)


def limits(network: Network, max_power_w: Floats) -> dict[str, Cap]:
    """The caps that a network states."""
    caps = {"max_power_w": Cap(quantity("transmit_w", network), max_power_w)}
    if (mbps := network.backhaul_limit_mbps) is not None:
        caps["backhaul_limit_mbps"] = Cap(quantity("backhaul_mbps", network), mbps)
    return caps


def _costs(network: Network, hardware: Hardware) -> dict[str, tuple[Term, ...]]:
    active, amplifiers = quantity("active", network), hardware.amplifiers
    sent, carried = quantity("transmit_w", network), quantity("backhaul_mbps", network)
    load: tuple[Term, ...] = (Term(sent, amplifiers),)
    if np.count_nonzero(amplifiers.idle_w):  # drawn at zero load, but only while awake
        load = Term(sent, amplifiers.above_idle()), Term(active, CurveSet.lines(amplifiers.idle_w))
    backhaul: tuple[Term, ...] = (Term(carried, hardware.links),)
    if len(hardware.hop_stations):
        backhaul += (Term(hardware.hop_stations @ active, hardware.hops),)
    return {
        "sleep": (Term(active, CurveSet.lines(0 * hardware.sleep_w, hardware.sleep_w)),),
        "activation": (Term(active, CurveSet.lines(hardware.activation_w)),),
        "load": load,
        "backhaul": backhaul,
    }


def with_combiners(network: Network) -> Network:
    """Users with free combiners take the direction that collects most from their candidates."""
    if network.receive_antennas is None or network.combiners is not None:
        return network
    channel = network.channel if network.subbands else network.channel[..., None]
    heard = np.moveaxis(channel, -1, 0) * network.candidates[:, None, network.antenna_station]
    best = np.moveaxis(np.linalg.svd(heard, full_matrices=False)[0][..., 0], 0, -1)
    return network.replace(combiners=best if network.subbands else best[..., 0])
