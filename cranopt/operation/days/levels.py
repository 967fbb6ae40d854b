"""From an area's traffic to a few loads, to which the slots are rounded up."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.traffic.titles import name_key
from cranopt.model.traffic import Traffic
from cranopt.scenarios import Area


class Demand(NamedTuple):
    """`factors` is (slots, 1 or stations), for `Area.scaled`. `weights` add its columns up."""

    factors: Floats
    weights: Floats
    notes: list[str]


def demand_of(area: Area, traffic: Traffic) -> Demand:
    """A column scales the demand near its station or site. The others follow the total."""
    overall = Demand(traffic.overall[:, None], np.ones(1), [])
    if traffic.cells is None:
        if (columns := traffic.shares[0].size) > 1:
            raise InputError(
                f"traffic has {columns} shares a slot, but an area has no listed users; give one "
                "share, or name the columns as cells (--by-cell)"
            )
        return overall
    column_of = {name_key(title): at for at, title in enumerate(traffic.cells)}
    names = zip(area.station_names, area.site_names, strict=True)
    column = np.array(
        [column_of.get(name_key(own), column_of.get(name_key(site), -1)) for own, site in names]
    )
    if (column < 0).all():
        return overall._replace(
            notes=["no cell of the traffic is a station or site, so their total is used"]
        )
    factors = np.c_[traffic.shares, traffic.overall][:, column]
    weights = area.station_demand
    # Cells peak at different hours, and the area's users are those of the busiest slot.
    factors *= traffic.overall.max() / ((factors @ weights).max() or 1)
    notes = []
    if unnamed := np.count_nonzero(column < 0):
        notes.append(
            f"the traffic has no column for {counted(int(unnamed), 'station')}, so the total is "
            "used there"
        )
    if strays := len(traffic.cells) - len(set(column[column >= 0])):
        notes.append(f"the area has no station for {counted(strays, 'cell')} of the traffic")
    return Demand(factors, weights, notes)


def rounded_up(demand: Demand, hours: Floats, count: int) -> tuple[Floats, Ints]:
    """At most `count` loads, the busiest first, and which of them each slot has.

    A load is at least as high as its slots everywhere. Of all pairs of loads, the two are merged
    that add the fewest user-hours.
    """
    loads, load_of = np.unique(demand.factors, axis=0, return_inverse=True)
    load_of = load_of.ravel()
    hours = np.bincount(load_of, hours).astype(float)
    alive = np.ones(len(loads), bool)

    def added(one: int) -> Floats:
        users = loads @ demand.weights
        merged = np.maximum(loads, loads[one]) @ demand.weights
        extra = (merged - users) * hours + (merged - users[one]) * hours[one]
        return np.where(alive & (np.arange(len(loads)) != one), extra, np.inf)

    costs = np.array([added(one) for one in range(len(loads))])
    while alive.sum() > count:
        one, other = divmod(int(costs.argmin()), len(loads))
        loads[one] = np.maximum(loads[one], loads[other])
        hours[one] += hours[other]
        load_of[load_of == other] = one
        alive[other] = False
        costs[other] = costs[:, other] = np.inf
        costs[one] = costs[:, one] = added(one)
    order = np.flatnonzero(alive)[np.argsort(-loads[alive] @ demand.weights, kind="stable")]
    return loads[order], (load_of[:, None] == order).argmax(1)
