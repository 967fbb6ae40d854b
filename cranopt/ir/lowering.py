"""From named caps and costs to what the stages work with: a feasible set and a sorted objective."""

from collections.abc import Mapping, Sequence

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.ir import chains, presolve
from cranopt.ir import groups as multicast
from cranopt.ir.budgets import BudgetRows, has_negative_weight
from cranopt.ir.constraints import Constraints
from cranopt.ir.costs import Term
from cranopt.ir.counts import CountCap, Counts
from cranopt.ir.floors import NO_FLOORS
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.objective import scaled_to, sort_terms
from cranopt.ir.quantities import POWERS, Cap, Quantity
from cranopt.ir.radio import band_of, effective_channel, effective_moments, sinr_for
from cranopt.ir.strategy import TransmissionStrategy
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet


def lower(
    strategy: TransmissionStrategy,
    network: Network,
    target_mbps: Floats,
    links: Mask,
    caps: Mapping[str, Cap],
    costs: Mapping[str, tuple[Term, ...]],
    groups: Ints | None = None,
) -> LoweredProblem:
    """The first cap and the first cost on all of `transmit_w` become the stations' own budgets."""
    users, stations = network.users, network.stations
    owner = network.column_station
    channel = effective_channel(network)
    leader, leaders = np.arange(users), None
    if groups is not None:
        leaders = multicast.leaders_of(groups, target_mbps, channel)
        leader = leaders[groups]
        links = (np.arange(users)[:, None] == leader) @ links
    budgets = BudgetRows(network)
    counted: list[CountCap] = []
    rated: list[CountCap] = []
    anchored = np.zeros(stations, bool)
    open_caps = {}
    for name, cap in caps.items():
        if "rates_mbps" in cap.quantity.field_names:  # which are fixed here
            continue
        if isinstance(cap, chains.ChainLimit):  # which `within` applies to each support
            continue
        if (pinned := presolve.pinned_by(cap)) is None:
            open_caps[name] = cap
        else:
            anchored |= pinned
    for name, cap in open_caps.items():
        if _is_power(f"constraint {name!r}", cap.quantity):
            budgets.cap(name, cap)
            continue
        quantity = chains.on_stations(f"constraint {name!r}", cap.quantity, network, anchored)
        counts = Counts.of(quantity, users, stations)
        # A lower limit of zero, as in `active >= mask`, says nothing, and must not exclude a proof.
        elements = np.flatnonzero((cap.limit < np.inf) & ~(counts.is_falling & (cap.limit >= 0)))
        counts = counts.rows(elements)
        kind = rated if strategy.quantizes and _is_rate_cap(name, cap) else counted
        kind.append(CountCap(name, counts, cap.limit[elements], cap.allowed[elements], elements))
    terms = [(name, term) for name, parts in costs.items() for term in parts]
    for name, term in terms:
        if _is_power(f"cost {name!r}", term.quantity):
            budgets.cost(name, term)

    (served,) = (
        target_mbps if groups is None else target_mbps * (leader == np.arange(users))
    ).nonzero()
    settled = presolve.Settled(anchored, {})
    if counted:
        link_mbps = np.outer(target_mbps, np.full(stations, not strategy.quantizes))
        settled = presolve.settle(counted, links & (target_mbps > 0)[:, None], link_mbps, anchored)
        settled = settled._replace(excluded={}) if strategy.fixed else settled
    usable = links
    for excluded in settled.excluded.values():
        usable = usable & ~excluded
    allowed = usable[served].take(owner, axis=1)
    if rated:
        even_mbps = shared_out(rated, owner, np.ones(len(owner)))
        budgets.silenced |= {cap.name: even_mbps <= 0 for cap in rated if (cap.limit <= 0).any()}
    for name, silenced in budgets.silenced.items():
        allowed = allowed & ~silenced
        settled.excluded[name] = usable & (np.bincount(owner, silenced, stations) > 0)
    moments = effective_moments(network)
    floors = NO_FLOORS
    if groups is not None or budgets.floor_rows:
        _check_floors(strategy, network, "groups" if groups is not None else "floors on power")
        targets = sinr_for(network, target_mbps)
        floors = multicast.floors_of(
            channel, moments, targets, leader, served, budgets.power_floors()
        )
    constraints = Constraints(
        channel[served],
        sinr_for(network, target_mbps[served]),
        owner,
        allowed,
        budgets.max_power_w,
        caps=budgets.power_caps(),
        moments=moments.among(served),
        band=band_of(network),
        floors=floors,
        nonnegative=network.nonnegative and len(served) > 0,
        **strategy.variables(network),
    )
    for at, (name, term) in enumerate(terms):
        if "active_chains" in term.quantity.field_names:
            quantity = chains.on_stations(
                f"cost {name!r}", term.quantity, network, settled.anchored
            )
            terms[at] = name, term._replace(quantity=quantity)
    objective = sort_terms(terms, CurveSet.joined(budgets.curves), users, settled.anchored)
    if counted:
        counted = [cap._replace(counts=cap.counts.anchoring(settled.anchored)) for cap in counted]
        counted = presolve.still_open(counted, usable & (target_mbps > 0)[:, None], strategy.fixed)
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
        floor_rows=tuple(budgets.floor_rows),
        groups=groups,
        leaders=leaders,
    )
    return strategy.with_backhaul_shares(problem, even_mbps) if rated else problem


def restated(
    problem: LoweredProblem, caps: Mapping[str, Cap], costs: Mapping[str, tuple[Term, ...]]
) -> LoweredProblem:
    """The same variables under other caps and costs."""
    stated = problem.strategy, problem.network, problem.target_mbps, problem.links
    return lower(*stated, caps, costs, problem.groups)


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


def _check_floors(strategy: TransmissionStrategy, network: Network, what: str) -> None:
    others = {
        f"strategy {strategy.name!r}": strategy.needs - {"compression"},
        "subbands": network.subbands,
        "nonnegative amplitudes": network.nonnegative,
    }
    for other in (other for other, used in others.items() if used):
        raise InputError(f"{what} are not built for {other}")


def _is_power(label: str, quantity: Quantity) -> bool:
    names = quantity.field_names
    if names & POWERS and names - POWERS:
        raise InputError(
            f"{label} mixes {min(names & POWERS)} with {min(names - POWERS)}; a sum may hold "
            "powers, or binary variables and rates, so state each on its own"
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
