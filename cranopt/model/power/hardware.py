"""A power model laid over one network: checked, sampled, and one value for each station."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, frozen
from cranopt._base.doubts import warn_once
from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.model.power.catalog import doubts_on_types, earth
from cranopt.model.power.curve_set import CurveSet, Group
from cranopt.model.power.curves import Linear
from cranopt.model.power.model import Backhaul, BackhaulTree, PowerModel, Station
from cranopt.model.power.profile import sample

Part = TypeVar("Part", Station, Backhaul)
_PAPER_STATION, _PAPER_BACKHAUL = Station(), Backhaul()
_NO_HOPS = CurveSet.lines(np.zeros(0))


class Hardware(NamedTuple):
    """`hop_stations` is (hops, stations), and marks those behind each shared hop."""

    sleep: CurveSet  # of whether a station is awake, as is the next
    activation: CurveSet
    chain_w: Floats
    chain_max_w: Floats  # the transmit limit of each chain
    max_power_w: Floats
    capacity_mbps: Floats
    amplifiers: CurveSet  # of an awake station's transmit power
    links: CurveSet  # of its backhaul rate
    hop_stations: Mask
    hops: CurveSet  # of the number awake behind each


def lay_over(model: PowerModel, network: Network, top_mbps: float) -> Hardware:
    """Bind `model` to `network`. No backhaul link is expected to carry more than `top_mbps`."""
    stations, limits_w = model.station, network.max_power_w
    if stations is None and network.station_types is not None:
        kinds = zip(network.station_types, network.antennas, strict=True)
        stations = [earth(kind, chains) for kind, chains in kinds]
        warn_once(*doubts_on_types(network.station_types, network.antennas))
    if is_fixed(model, network) and network.backhaul_limit_mbps is None:
        top_mbps = 2.0 ** math.frexp(top_mbps)[1]  # lines need no exact top, so rates share one
        return _remembered(stations, model.backhaul, limits_w.tobytes(), top_mbps)
    return _laid_over(
        stations, model.backhaul, limits_w, network.backhaul_limit_mbps, top_mbps, network
    )


def is_fixed(model: PowerModel, network: Network) -> bool:
    """Whether laying it over this network again is sure to give the same, and no warning."""
    is_typed = model.station is None and network.station_types is not None
    return _is_fixed_part(model.station) and _is_fixed_part(model.backhaul) and not is_typed


def _is_fixed_part(part: object) -> bool:
    """Whether it draws the same in every drop of a study, as a user's own curve might not."""
    if isinstance(part, Station) and part.max_power_w is not None:
        return False
    return part is None or (
        type(part) in (Station, Backhaul) and type(vars(part)["load"]) is Linear
    )


@lru_cache(8)
def _remembered(
    station: Station | None, link: Backhaul | None, limits_w: bytes, top_mbps: float
) -> Hardware:
    hardware = _laid_over(station, link, np.frombuffer(limits_w), None, top_mbps)
    for array in (part for part in hardware if isinstance(part, np.ndarray)):
        frozen(array)
    return hardware


def _laid_over(
    stations: Station | Sequence[Station] | None,
    links: Any,
    limits_w: Floats,
    enforced: Floats | None,
    top_mbps: float,
    network: Network | None = None,
) -> Hardware:
    count = len(limits_w)
    tree = links if isinstance(links, BackhaulTree) else None
    links = tree.link if tree else links
    sleep, activation, chain, capacity = np.zeros((4, count))
    limit = limits_w.copy()
    chain_limit = np.full(count, np.inf)
    amplifiers, backhaul = [], []
    for station, members in members_of("station", stations or _PAPER_STATION, count):
        sleep[members], activation[members] = station.sleep_w, station.active_w - station.sleep_w
        chain[members] = station.chain_w
        if station.max_power_w is not None and network is not None:
            whole = station.chains or network.antennas[members]
            chain_limit[members] = station.max_power_w / whole
            share = np.minimum(network.chains[members] / whole, 1)
            limit[members] = np.minimum(limit[members], station.max_power_w * share)
        top, label = float(limit[members].max()), f"station {members[0]}'s load curve"
        amplifiers.append(
            Group(station.load, sample(station.load, top, 9, label, "W"), members, top)
        )
    for link, members in members_of("backhaul", links or _PAPER_BACKHAUL, count):
        ceiling = np.inf if enforced is None else float(enforced[members].max())
        label = f"backhaul link {members[0]}'s load curve"
        profile = sample(link.load, min(top_mbps, ceiling), 5, label, "Mbit/s")
        capacity[members] = link.capacity_mbps
        backhaul.append(Group(link.load, profile, members, ceiling))
    if enforced is not None:
        capacity = np.where(enforced < np.inf, enforced, capacity)
    curves = CurveSet.of(amplifiers, count), CurveSet.of(backhaul, count)
    states = CurveSet.lines(0 * sleep, sleep), CurveSet.lines(activation)
    return Hardware(*states, chain, chain_limit, limit, capacity, *curves, *_hops(tree, count))


def _hops(tree: BackhaulTree | None, count: int) -> tuple[Mask, CurveSet]:
    if tree is None:
        return np.empty((0, count), bool), _NO_HOPS
    hops = tree.hops
    behind, watts = np.zeros((len(hops), count), bool), np.zeros((3, len(hops)))
    for index, hop in enumerate(hops):
        for stray in (station for station in hop.stations if not 0 <= station < count):
            raise InputError(
                f"the backhaul tree has station {stray}, but they are 0 to {count - 1}"
            )
        behind[index, list(hop.stations)] = True
        watts[:2, index] = hop.sleep_w, hop.active_w - hop.sleep_w
    return behind, CurveSet(watts[0], watts[1], watts[2])


def members_of(name: str, parts: Part | Sequence[Part], count: int) -> list[tuple[Part, Ints]]:
    """Each distinct part, with the stations that have it."""
    if not isinstance(parts, Sequence):
        return [(parts, np.arange(count))]
    if len(parts) != count:
        raise InputError(f"the power model has {len(parts)} {name} models for {count} stations")
    groups: dict[object, tuple[Part, list[int]]] = {}
    for index, part in enumerate(parts):
        try:
            group = groups.setdefault(part, (part, []))
        except TypeError:  # a user's curve need not be hashable
            group = groups.setdefault(id(part), (part, []))
        group[1].append(index)
    return [(part, np.array(members)) for part, members in groups.values()]
