"""Proven optima for data sharing, or a valid lower bound when time runs out."""

import math
from functools import partial

import numpy as np

from cranopt.ir import Evaluation, Problem
from cranopt.ir.evaluation import best_of
from cranopt.ir.objective import LEAST_W_PER_W
from cranopt.stages.counting import least_antennas
from cranopt.stages.polishing import native, polish
from cranopt.stages.watch import Pace, Progress, Watch

GAP_W = 0.01
_ENDLESS = 2**62


def uncovered(problem: Problem) -> str | None:
    """Why the bound does not cover `problem`: it adds rising counts to a linear transmit cost."""
    if len(problem.variables.quantizers) or problem.variables.fixed:
        return f"covers data sharing, not {problem.strategy!r}"
    if problem.constraints.band:
        return "covers a whole band, not subbands"
    for name, terms in problem.costs.items():
        for term in terms:
            for curve, profile, rows, _ in term.curves.bent:
                if not profile.is_complete:
                    place = f"element {rows[0]} of {term.quantity}"
                    return f"needs lines, but {curve!r} in cost {name!r} is not one ({place})"
    for cap in problem.lowered.count_caps:
        if any((weights.data < 0).any() for weights in cap.counts[:3]):
            return (
                "covers upper limits and stations that must be awake, but constraint "
                f"{cap.name!r} is another kind of lower limit"
            )
    return None


def prove(
    problem: Problem, start: Evaluation, watch: Watch, most_steps: int = _ENDLESS
) -> tuple[Evaluation, float, bool]:
    """The best plan, a lower bound on total power, and whether the gap is closed.

    Each pass rules out every plan below a cutoff, and the cutoffs rise until they meet the best
    plan. So the bound climbs steadily, where a single pass would prove nothing until its end.
    A bound of inf means that no plan fits the caps.
    """
    from cranopt.backends.duality.attending import sliced
    from cranopt.stages.branch_and_bound import tree as branch
    from cranopt.stages.link_annealing.support import assign, empty

    constraints, objective = problem.constraints, problem.lowered.objective
    support = empty(problem, constraints.links, np.random.default_rng(0))
    links, items = len(support.used), len(support.used) + constraints.stations
    assign(support, np.ones(links, bool))
    # Free transmit power is solved at a tiny price, which a bound must not count.
    floor_w, unpaid = objective.constant_w, support.weight - objective.loads.slope
    unreal_w = LEAST_W_PER_W * constraints.max_power_w[unpaid[: constraints.stations] > 0].sum()
    costs = support.costs
    dearest_w = costs.wake_w.sum() + costs.link_w.sum() + costs.jump_w.sum() + 1
    dearest_w += (
        support.weight @ support.work.prices.limit + costs.curves.watts[costs.curves.last].sum()
    )
    tree = branch.Tree(
        support=support,
        kept=np.zeros(items, bool),
        best=start.clusters[problem.served][support.user, support.station],
        item=np.zeros(items, np.int64),
        mark=np.zeros(items, np.int64),
        floor_w=np.zeros(items),
        multiplier=np.zeros((items, constraints.users)),
        least_antennas=least_antennas(constraints),
        counted=np.zeros(len(costs.limit)),
        gap_w=max(GAP_W / 2 - unreal_w, 0.0),
        best_w=math.inf if start._excess else start.total_power_w - floor_w,
    )
    sliced(support.work, lambda: branch.relax(tree, math.inf), watch.beat)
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
            steps = partial(branch.explore, tree, min(pace.next(), most_steps - tree.steps))
            finished = sliced(support.work, steps, watch.beat)
            report()
        if finished:
            bound_w = max(bound_w, tree.cutoff_w)
            # Aim at passes that each take about four times as long as the last.
            growth = math.log(max(tree.solves / last_solves, 1.01))
            stride_w *= min(max(math.log(4) / growth, 0.5), 2.0)
            last_solves = tree.solves + 1

    chosen = np.zeros((constraints.users, constraints.stations), bool)
    chosen[support.user, support.station] = tree.best
    best = (
        best_of(start, polish(problem, chosen[:, constraints.antenna_station], native())) or start
    )
    bound_w = min(bound_w, tree.unsettled_w)
    if bound_w >= dearest_w:
        return best, math.inf, True
    total_w = floor_w + bound_w - unreal_w
    return best, total_w if best._excess else min(total_w, best.total_power_w), bound_w >= goal_w()
