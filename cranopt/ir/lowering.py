"""From named caps and costs to what the stages work with: a feasible set and a sorted objective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.ir import chains, goals, mixed, presolve
from cranopt.ir.budgets import BudgetRows, has_negative_weight
from cranopt.ir.constraints import Constraints
from cranopt.ir.costs import Term
from cranopt.ir.counts import CountCap, Counts
from cranopt.ir.floors import NO_FLOORS, NO_SUMS, Floors, SignedSums
from cranopt.ir.goals import Goal
from cranopt.ir.lowered import LoweredProblem, MovingCap
from cranopt.ir.objective import scaled_to, sort_terms
from cranopt.ir.quantities import POWERS, Cap, Quantity
from cranopt.ir.radio import band_of, effective_channel, effective_moments, sinr_for
from cranopt.ir.strategy import TransmissionStrategy
from cranopt.ir.stream_lowering import LoweredStreams
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet


def lower(
    strategy: TransmissionStrategy,
    network: Network,
    target_mbps: Floats,
    links: Mask,
    caps: Mapping[str, Cap],
    costs: Mapping[str, tuple[Term, ...]],
    streams: LoweredStreams | None = None,
    goal: Goal | None = None,
) -> LoweredProblem:
    """The first cap and the first cost on all of `transmit_w` become the stations' own budgets.

    `streams` brings its own rates and links. Without a goal, caps on the rates are left out.
    """
    stations, owner = network.stations, network.column_station
    channel, moments = effective_channel(network), effective_moments(network)
    (served,) = target_mbps.nonzero()
    if streams is not None:
        target_mbps = streams.table.totals(streams.least_mbps)
        links, served = streams.links, streams.served
    if goal is None:
        caps = {n: cap for n, cap in caps.items() if not cap.quantity.field_names & goals.FIELDS}
    sorter = _Sorter(strategy, network, len(links), streams is not None and streams.has_shares)
    sorter.sort(caps)
    budgets, counted, rated = sorter.budgets, sorter.counted, sorter.rated
    terms = [(name, term) for name, parts in costs.items() for term in parts]
    for name, term in terms:
        if _is_power(f"cost {name!r}", term.quantity):
            budgets.cost(name, term)
    wanted = () if goal is None else goal.quantities
    goal_sums = tuple(budgets.signed(-each, np.arange(each.size)) for each in wanted)

    is_served = np.zeros((len(links), 1), bool)
    is_served[served] = True
    settled = presolve.Settled(sorter.anchored, {})
    if counted:
        link_mbps = np.outer(target_mbps, np.full(stations, not strategy.quantizes))
        settled = presolve.settle(counted, links & is_served, link_mbps, sorter.anchored)
        settled = settled._replace(excluded={}) if strategy.fixed else settled
    usable = links
    for excluded in settled.excluded.values():
        usable = usable & ~excluded
    allowed = usable[served].take(owner, axis=1)
    for name, silenced in budgets.silenced.items():
        allowed = allowed & ~silenced
        settled.excluded[name] = usable & (np.bincount(owner, silenced, stations) > 0)

    if streams is None:
        leading, targets = channel, sinr_for(network, target_mbps)
    else:
        leading, targets = streams.leading_channel(), streams.cone_targets
    leaders = served if streams is None else streams.leader[served]
    constraints = Constraints(
        leading if len(served) == len(leading) else leading[served],
        targets[served],
        owner,
        allowed,
        budgets.max_power_w,
        caps=budgets.power_caps(),
        moments=moments.among(leaders),
        band=band_of(network).among(leaders),
        nonnegative=network.nonnegative and len(served) > 0,
        **_beyond_cones(streams, budgets.signed_sums(len(links), served), goal),
        **strategy.variables(network),
    )
    for at, (name, term) in enumerate(terms):
        if "active_chains" in term.quantity.field_names:
            quantity = chains.on_stations(
                f"cost {name!r}", term.quantity, network, settled.anchored
            )
            terms[at] = name, term._replace(quantity=quantity)
    objective = sort_terms(terms, CurveSet.joined(budgets.curves), len(links), settled.anchored)
    if counted:
        counted = [cap._replace(counts=cap.counts.anchoring(settled.anchored)) for cap in counted]
        counted = presolve.still_open(counted, usable & is_served, strategy.fixed)
    problem = LoweredProblem(
        strategy=strategy,
        network=network,
        target_mbps=target_mbps,
        caps=caps,
        costs=costs,
        links=links,
        channel=channel,
        moments=moments,
        served=served,
        constraints=constraints,
        objective=scaled_to(objective, constraints, network, target_mbps),
        power_rows=tuple(budgets.rows),
        count_caps=tuple(counted),
        rate_caps=tuple(rated),
        settled=settled,
        sum_rows=tuple(budgets.sum_rows),
        moving_caps=tuple(sorter.moving),
        streams=streams,
        goal=goal,
        goal_sums=goal_sums,
    )
    if not rated:
        return problem
    return strategy.with_backhaul_shares(problem, shared_out(rated, owner, np.ones(len(owner))))


def restated(
    problem: LoweredProblem, caps: Mapping[str, Cap], costs: Mapping[str, tuple[Term, ...]]
) -> LoweredProblem:
    """The same variables under other caps and costs."""
    stated = problem.strategy, problem.network, problem.target_mbps, problem.links
    return lower(*stated, caps, costs, problem.streams, problem.goal)


def shared_out(rate_caps: Sequence[CountCap], owner: Ints, shares: Floats) -> Floats:
    """Each antenna's rate, if every limit is divided in proportion to `shares`."""
    mbps = np.full(len(owner), np.inf)
    for cap in rate_caps:
        weights = cap.counts.backhaul[:, owner]
        cells, claimed = weights.tocoo(), weights @ shares + 1e-300
        np.minimum.at(
            mbps, cells.col, shares[cells.col] / claimed[cells.row] * cap.limit[cells.row]
        )
    return mbps


class _Sorter:
    """Puts each cap with the forms that keep it: budgets, counts, quantisers' rates, or moving."""

    def __init__(
        self, strategy: TransmissionStrategy, network: Network, streams: int, has_shares: bool
    ) -> None:
        self._quantizes = strategy.quantizes
        self._network = network
        self._streams = streams
        self._has_shares = has_shares
        self.budgets = BudgetRows(network)
        self.counted: list[CountCap] = []
        self.rated: list[CountCap] = []
        self.moving: list[MovingCap] = []
        self.anchored = np.zeros(network.stations, bool)

    def sort(self, caps: Mapping[str, Cap]) -> None:
        open_caps = {}
        for name, cap in caps.items():
            if isinstance(cap, chains.ChainLimit):  # which `within` applies to each support
                continue
            if (pinned := presolve.pinned_by(cap)) is None:
                open_caps[name] = cap
            else:
                self.anchored |= pinned
        for name, cap in open_caps.items():
            names = cap.quantity.field_names
            if names & goals.FIELDS:
                self._move(name, cap, cap.limit < np.inf)
            elif names <= POWERS and names:
                self.budgets.cap(name, cap)
            elif names & POWERS:
                on_powers, on_switches, is_open = mixed.relaxed(cap, self._network)
                self.budgets.cap(name, on_powers)
                self._count(name, on_switches)
                self._move(name, cap, is_open)
            else:
                self._count(name, cap)

    def _count(self, name: str, cap: Cap) -> None:
        label, network = f"constraint {name!r}", self._network
        quantity = chains.on_stations(label, cap.quantity, network, self.anchored)
        counts = Counts.of(quantity, self._streams, network.stations)
        # A lower limit of zero, as in `active >= mask`, says nothing, and must not exclude a proof.
        is_open = (cap.limit < np.inf) & ~(counts.is_falling & (cap.limit >= 0))
        elements = np.flatnonzero(is_open)
        counts = counts.rows(elements)
        own = CountCap(name, counts, cap.limit[elements], cap.allowed[elements], elements)
        is_rate_cap = self._quantizes and _is_rate_cap(name, cap)
        if is_rate_cap and (cap.limit <= 0).any():
            owner = network.column_station
            self.budgets.silenced[name] = shared_out([own], owner, np.ones(len(owner))) <= 0
        if self._has_shares and counts.backhaul.nnz:
            self._move(name, cap, is_open)
            if is_rate_cap or (counts.backhaul.data < 0).any():  # the least rates prove nothing
                return
        (self.rated if is_rate_cap else self.counted).append(own)

    def _move(self, name: str, cap: Cap, is_open: Mask) -> None:
        concave = {"total_power_w", *["backhaul_mbps"] * self._quantizes}
        if has_negative_weight(cap.quantity.only(concave)):
            raise InputError(
                f"constraint {name!r} is {cap}, but {' and '.join(sorted(concave))} may only be "
                "limited from above"
            )
        if len(elements := np.flatnonzero(is_open)):
            rows = self.budgets.signed(cap.quantity, elements)
            own = cap.quantity.flat(elements)
            self.moving.append(MovingCap(name, own, cap.limit[elements], elements, rows))


def _beyond_cones(
    streams: LoweredStreams | None, sums: SignedSums, goal: Goal | None
) -> dict[str, Any]:
    """The other fields of `Constraints`. What `Floors` can say goes there, for more backends."""
    if streams is None and sums is NO_SUMS:
        return {}
    powers = None if goal else sums.as_floors()
    floors = None
    if powers is not None:
        floors = Floors.on_powers(powers) if streams is None else streams.as_floors(powers)
    if floors is not None:
        return {"floors": floors or NO_FLOORS}
    if streams is None or not len(streams.served):
        return {"sums": sums}
    return {"sums": sums, "receptions": streams.receptions.among(streams.served)}


def _is_power(label: str, quantity: Quantity) -> bool:
    names = quantity.field_names
    if names & POWERS and names - POWERS:
        raise InputError(
            f"{label} is one curve of {min(names & POWERS)} and {min(names - POWERS)}; a curve "
            "takes powers, or binary variables and rates, so state a cost for each"
        )
    return bool(names & POWERS)


def _is_rate_cap(name: str, cap: Cap) -> bool:
    if "backhaul_mbps" not in cap.quantity.field_names:
        return False
    if len(cap.quantity.field_names) > 1 or has_negative_weight(cap.quantity):
        raise InputError(
            f"constraint {name!r} is {cap}, but under compression backhaul_mbps takes only upper "
            "limits on sums of its own elements"
        )
    if (cap.limit < 0).any():
        raise InputError(f"constraint {name!r} is {cap}, but a backhaul rate is never negative")
    return True
