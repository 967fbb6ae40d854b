"""A problem stated again: with its streams, with its goal pursued, or without either."""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt.ir import mixed
from cranopt.ir.budgets import signed_elements
from cranopt.ir.chains import ChainLimit
from cranopt.ir.costs import Cost, Part
from cranopt.ir.goals import FIELDS, Goal
from cranopt.ir.lowering import restated
from cranopt.ir.problem import Problem
from cranopt.ir.quantities import POWERS, Cap, joined
from cranopt.ir.stream_lowering import LoweredStreams
from cranopt.ir.streams import StreamTable


def with_streams(problem: Problem, table: StreamTable) -> Problem:
    """What was said of a user's links is now said of the streams that it leads.

    A constraint on one user's links holds for each of its streams. In a sum, all of them count.
    """
    lowered = problem.lowered
    if lowered.streams is not None:  # only how they are received changes
        streams = replace(lowered.streams, stated=table)
        return problem.stating(replace(lowered, streams=streams), problem.caps, problem.added_costs)
    streams = LoweredStreams(problem.network, table, problem.target_mbps, lowered.links)
    picks = np.where(table.is_probe, -1, streams.leader)
    caps = {name: _for_each_stream(cap, picks) for name, cap in problem.caps.items()}
    costs = {name: _with_links(cost, picks) for name, cost in problem.added_costs.items()}
    return problem.stating(replace(lowered, streams=streams, links=streams.links), caps, costs)


def pursuing(problem: Problem, goal: Goal, least_mbps: Floats, free_combiners: bool) -> Problem:
    """With the goal as its objective. The rates are variables if the goal or a cap is on them."""
    lowered = problem.lowered
    streams = lowered.streams
    if streams is None:
        table = StreamTable.plain(problem.network.users)._replace(free_combiners=free_combiners)
        streams = LoweredStreams(problem.network, table, least_mbps, lowered.links)
    names = goal.field_names.union(*(cap.quantity.field_names for cap in problem.caps.values()))
    streams = replace(streams, user_mbps=least_mbps, free_rates="rates_mbps" in names)
    lowered = restated(replace(lowered, streams=streams, goal=goal), problem.caps, problem.costs)
    return replace(problem, target_mbps=least_mbps, lowered=lowered)


def plain(problem: Problem, keeps_rate_caps: bool) -> Problem:
    """A problem whose plans are good starts: the nearest that the duality solver can take.

    Each user keeps its first stream of its own, unless some have none. Signed sums of powers go,
    and a cap that mixes powers with switches becomes its two relaxations.
    """
    lowered, costs = problem.lowered, problem.added_costs
    caps: dict[str, Cap] = {}
    for name, cap in problem.caps.items():
        names = cap.quantity.field_names
        if isinstance(cap, ChainLimit):  # which `stating` adds again
            continue
        if names & FIELDS:
            caps |= {name: cap} if keeps_rate_caps and not names & POWERS else {}
        elif names & POWERS and names - POWERS:
            caps[name], caps[f"{name}, its switches"], _ = mixed.relaxed(cap, problem.network)
        else:
            caps[name] = cap
        if name in caps and names & POWERS:
            is_signed = signed_elements(caps[name].quantity)
            caps[name] = replace(caps[name], limit=np.where(is_signed, np.inf, caps[name].limit))
    caps = {name: cap for name, cap in caps.items() if (cap.limit < np.inf).any()}
    if (streams := lowered.streams) is not None and has_private_streams(streams):
        picks = streams.stated.private
        caps = {n: replace(cap, quantity=cap.quantity.with_links(picks)) for n, cap in caps.items()}
        costs = {name: _with_links(cost, picks) for name, cost in costs.items()}
        given = {"target_mbps": streams.user_mbps, "links": streams.user_links}
        lowered = replace(lowered, streams=None, **given)  # type: ignore[arg-type]
    return problem.stating(lowered, caps, costs)


def has_private_streams(streams: LoweredStreams) -> bool:
    """Whether every user has a stream of its own, so that plain beams are a special case."""
    return bool((streams.stated.private >= 0)[streams.stated.carries.any(1)].all())


def _with_links(cost: Cost, picks: Ints) -> Cost:
    def moved(parts: tuple[Part, ...]) -> tuple[Part, ...]:
        return tuple((curve, quantity.with_links(picks)) for curve, quantity in parts)

    return Cost(moved(cost.parts), tuple(map(moved, cost.maxima)))


def _for_each_stream(cap: Cap, picks: Ints) -> Cap:
    whole = replace(cap, quantity=cap.quantity.with_links(picks))
    rank = np.tril(picks[:, None] == picks, -1).sum(1) * (picks >= 0)
    if cap.quantity.field_names != {"clusters"} or not rank.any():
        return whole
    ((field, matrix),) = cap.quantity.weights().items()
    cells = matrix.tocoo()
    touches = np.zeros((cap.quantity.size, field.shape[0]), bool)
    touches[cells.row, cells.col // field.shape[1]] = True
    is_single = touches.sum(1) == 1
    parts = [_elements(whole, np.flatnonzero(~is_single))]
    for layer in range(rank.max() + 1):
        own = np.where(rank == layer, picks, -1)
        rows = np.flatnonzero(is_single & touches[:, own[own >= 0]].any(1))
        parts.append(_elements(replace(cap, quantity=cap.quantity.with_links(own)), rows))
    return replace(joined(parts), text=f"{cap}, for each stream")


def _elements(cap: Cap, elements: Ints) -> Cap:
    return Cap(cap.quantity.flat(elements), cap.limit[elements])
