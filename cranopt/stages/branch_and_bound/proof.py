"""Proven optima for data sharing, or a valid lower bound when time runs out."""

import math

import numpy as np

from cranopt.backends.duality.backend import DualityBackend
from cranopt.ir import Problem
from cranopt.ir.terms import LEAST_W_PER_W
from cranopt.mm.design import Design, best_of
from cranopt.mm.rounding import polish
from cranopt.stages.link_annealing.support import assign, empty
from cranopt.stages.watch import Pace, Progress, Watch

GAP_W = 0.01
_ENDLESS = 2**62


def obstacle(problem: Problem) -> str | None:
    """Why the bound does not cover `problem`: it adds fixed costs to a linear transmit cost."""
    costs = problem.costs
    if problem.constraints.compressed or problem.fixed_links or problem.always_awake:
        return f"covers data sharing, not {problem.strategy!r}"
    for kind, groups in (("station", costs.station_loads), ("backhaul", costs.backhaul_loads)):
        for curve, profile, stations in groups:
            if not profile.is_line:
                return (
                    f"needs lines, but the {kind} load {curve!r} (station {stations[0]}) is not one"
                )
    return "does not cover a shared backhaul tree" if costs.hop_wake_w.any() else None


def prove(
    problem: Problem, design: Design, watch: Watch, most_steps: int = _ENDLESS
) -> tuple[Design, float, bool]:
    """The best design, a lower bound on total power, and whether the gap is closed.

    Each pass rules out every plan below a cutoff, and the cutoffs rise until they meet the best
    plan. So the bound climbs steadily, where a single pass would prove nothing until its end.
    A bound of inf means that no plan fits the backhaul limits.
    """
    from cranopt.stages.branch_and_bound import (
        tree as branch,  # compiled only for those who ask for proofs
    )

    constraints, costs = problem.constraints, problem.costs
    support = empty(problem, constraints.links, np.random.default_rng(0))
    links, items = len(support.used), len(support.used) + constraints.stations
    assign(support, np.ones(links, bool))
    per_mbps = np.zeros(constraints.stations)
    for _, profile, stations in costs.backhaul_loads:
        per_mbps[stations] = profile.chord(profile.loads[-1])
    link_w = per_mbps[support.station] * support.rate_mbps[support.user]
    # Free transmit power is solved at a tiny price, which a bound must not count.
    floor_w = costs.asleep_w
    unreal_w = LEAST_W_PER_W * constraints.max_power_w[support.weight <= LEAST_W_PER_W].sum()
    dearest_w = costs.wake_w.sum() + link_w.sum() + support.weight @ constraints.max_power_w + 1
    tree = branch.Tree(
        support=support,
        link_w=link_w,
        kept=np.zeros(items, bool),
        best=design.links[support.user, support.station],
        item=np.zeros(items, np.int64),
        mark=np.zeros(items, np.int64),
        floor_w=np.zeros(items),
        multiplier=np.zeros((items, constraints.users)),
        least_antennas=int(
            (constraints.sinr_targets / (1 + constraints.sinr_targets)).sum() * (1 - 1e-12)
        )
        + 1,
        gap_w=max(GAP_W / 2 - unreal_w, 0.0),
        best_w=math.inf if design.excess_mbps else design.total_w - floor_w,
    )
    branch.relax(tree, math.inf)
    root_w = bound_w = branch.fixed_bound(tree) + tree.transmit_w

    def goal_w() -> float:
        return float(min(tree.best_w - tree.gap_w, dearest_w))

    def report() -> None:
        best_w = None if (best := tree.best_w) == math.inf else floor_w + best
        done = (bound_w - root_w) / max(goal_w() - root_w, 1e-9)
        watch.tick(Progress("exact", min(done, 1.0), best_w, floor_w + bound_w))

    # With a cap on steps the aim is any plan at all, which one pass finds soonest.
    pace, last_solves = Pace(), 1.0
    stride_w = (goal_w() - root_w) / (64 if most_steps == _ENDLESS else 0.5)
    while bound_w < goal_w() and most_steps > tree.steps and not watch.stop:
        tree.cutoff_w = min(bound_w + stride_w, goal_w())
        tree.solves = 0
        finished = False
        while most_steps > tree.steps and not finished and not watch.stop:
            finished = branch.explore(tree, min(pace.next(), most_steps - tree.steps))
            report()
        if finished:
            bound_w = max(bound_w, tree.cutoff_w)
            # Aim at passes that each take about four times as long as the last.
            growth = math.log(max(tree.solves / last_solves, 1.01))
            stride_w *= min(max(math.log(4) / growth, 0.5), 2.0)
            last_solves = tree.solves + 1

    chosen = np.zeros_like(design.links)
    chosen[support.user, support.station] = tree.best
    design = (
        best_of(design, polish(problem, chosen[:, constraints.antenna_station], DualityBackend()))
        or design
    )
    bound_w = min(bound_w, tree.unsettled_w)
    if bound_w >= dearest_w:
        return design, math.inf, True
    total_w = floor_w + bound_w - unreal_w
    return (
        design,
        total_w if design.excess_mbps else min(total_w, design.total_w),
        bound_w >= goal_w(),
    )
