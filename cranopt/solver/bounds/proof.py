"""Proven optima for data sharing, or a valid lower bound when time runs out."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cranopt._base.deadline import Deadline, Pace, Progress
from cranopt.ir import Evaluation
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.bounds.counting import least_antennas, least_ties, most_users
from cranopt.solver.search.supports import solve_on

GAP_W = 0.01
_ENDLESS = 2**62
_FIRST_TURN = 20_000  # steps of the tree over links
_LONGER = 1.3  # from one turn to the next
_SIZES_STEP = 100  # such steps that one of the tree over sizes is worth
_LEAD = 4  # times as long is the turn of the tree with the higher bound
_MOST_USERS, _MOST_CANDIDATES = 64, 24  # for the tree over sizes


def uncovered(problem: LoweredProblem) -> str | None:
    """Why the bound does not cover `problem`: it adds rising counts to a linear transmit cost."""
    if problem.strategy.quantizes or problem.strategy.fixed:
        return f"covers data sharing, not {problem.strategy.name!r}"
    if problem.constraints.band:
        return "covers a whole band, not subbands"
    if not problem.constraints.is_convex:
        return "covers convex constraints, not floors on power or multicast groups, nor streams"
    if problem.counts_chains:
        return "covers stations and links, not RF chains that sleep"
    for name, terms in problem.costs.items():
        for term in (term for term in terms if not term.dearest):
            for curve, profile, rows, _ in term.curves.bent:
                if not profile.is_complete:
                    place = f"element {rows[0]} of {term.quantity}"
                    return f"needs lines, but {curve!r} in cost {name!r} is not one ({place})"
    for cap in problem.count_caps:
        if any((weights.data < 0).any() for weights in cap.counts[:3]):
            return (
                "covers upper limits and stations that must be awake, but constraint "
                f"{cap.name!r} is another kind of lower limit"
            )
    return None


def prove(
    problem: LoweredProblem, start: Evaluation, deadline: Deadline, most_steps: int = _ENDLESS
) -> tuple[Evaluation, float, bool]:
    """The best plan, a lower bound on total power, and whether the gap is closed.

    Two trees take turns: one over stations and links, and one over the clusters' sizes. The one
    with the higher bound gets longer turns. A bound of inf means that no plan exists.
    """
    from cranopt.backends.duality.interrupting import sliced
    from cranopt.solver.bounds import tree as branch
    from cranopt.solver.search.links.support import assign, empty

    problem = _with_whole_counts(problem)
    constraints = problem.constraints
    objective = problem.objective
    support = empty(problem, constraints.links, np.random.default_rng(0))
    links = len(support.used)
    items = len(support.used) + constraints.stations
    assign(support, np.ones(links, bool))
    # Free transmit power is solved at a tiny price, which a bound must not count.
    floor_w = objective.constant_w
    unpaid = support.weight - objective.loads.slope
    unreal_w = (
        objective.least_w_per_w * constraints.max_power_w[unpaid[: constraints.stations] > 0].sum()
    )
    costs = support.costs
    ceiling_w = costs.wake_w.sum() + costs.link_w.sum() + costs.jump_w.sum() + 1
    ceiling_w += (
        support.weight @ support.work.prices.limit + costs.curves.watts[costs.curves.last].sum()
    )
    for part in objective.maxima:
        ceiling_w += part.curves.watts(
            part.counts(*(np.ones(each.shape[1]) for each in part.counts[:3]))
        ).max()
    tree = branch.Tree(
        support=support,
        kept=np.zeros(items, bool),
        best=start.clusters[problem.served][support.user, support.station],
        item=np.zeros(items, np.int64),
        mark=np.zeros(items, np.int64),
        floor_w=np.zeros(items),
        multiplier=np.zeros((items, constraints.users)),
        least_antennas=least_antennas(constraints),
        ties=least_ties(most_users(problem), constraints.users),
        counted=np.zeros(len(costs.limit)),
        gap_w=max(GAP_W / 2 - unreal_w, 0.0),
        best_w=math.inf if start.excess else start.total_power_w - floor_w,
    )
    sliced(support.work, lambda: branch.relax(tree, math.inf), deadline.has_passed)
    root_w = branch.fixed_bound(tree) + tree.transmit_w

    def goal_w() -> float:
        return float(min(tree.best_w - tree.gap_w, ceiling_w))

    def bound_w() -> float:
        return max(ladder.bound_w for ladder in ladders)

    def is_over() -> bool:
        return bound_w() >= goal_w() or deadline.stop is not None

    # With a limit on steps the aim is any plan at all, which one pass finds soonest.
    stride_w = (goal_w() - root_w) / (64 if most_steps == _ENDLESS else 0.5)
    ladders = [Ladder(tree, branch.explore, root_w, stride_w)]
    turn = float(_FIRST_TURN)
    while most_steps > tree.steps and not is_over():
        if not (climbing := [ladder for ladder in ladders if not ladder.is_spent(goal_w())]):
            break
        for ladder in climbing:
            steps = turn / (1 if ladder.tree is tree else _SIZES_STEP)
            steps /= 1 if ladder.bound_w >= bound_w() else _LEAD
            until = min(ladder.tree.steps + math.ceil(steps), most_steps)
            while ladder.tree.steps < until and not (ladder.is_spent(goal_w()) or is_over()):
                ladder.climb(goal_w(), until, deadline)
                for other in ladders:  # they share the array `best` too
                    other.tree.best_w = ladder.tree.best_w
                best_w = None if tree.best_w == math.inf else floor_w + tree.best_w
                done = min((bound_w() - root_w) / max(goal_w() - root_w, 1e-9), 1.0)
                deadline.report(Progress("exact", done, best_w, floor_w + bound_w() - unreal_w))
        if turn == _FIRST_TURN and most_steps == _ENDLESS and bound_w() < goal_w():
            ladders += [Ladder(*each, root_w, stride_w) for each in _by_sizes(problem, tree)]
        turn = min(turn * _LONGER, 100 * _FIRST_TURN)

    chosen = np.zeros((constraints.users, constraints.stations), bool)
    chosen[support.user, support.station] = tree.best
    found = solve_on(problem, chosen[:, constraints.antenna_station])
    best = best_of(start, found) or start
    if bound_w() >= ceiling_w:
        return best, math.inf, True
    total_w = floor_w + bound_w() - unreal_w
    return (
        best,
        total_w if best.excess else min(total_w, best.total_power_w),
        bound_w() >= goal_w(),
    )


def _with_whole_counts(problem: LoweredProblem) -> LoweredProblem:
    """A relaxation, in which a maximum keeps only the parts whose every value is known."""
    maxima = []
    for part in problem.objective.maxima:
        known = (g for g in part.curves.groups if g.profile.is_complete or g.profile.is_line)
        maxima.append(part._replace(curves=replace(part.curves, groups=tuple(known))))
    return problem.with_objective(maxima=tuple(maxima)) if maxima else problem


def _by_sizes(problem: LoweredProblem, tree: Any) -> list[tuple[Any, Callable[[Any, int], bool]]]:
    """The tree over sizes with its kernel, where it applies."""
    constraints = problem.constraints
    if (
        constraints.antennas > constraints.stations
        or constraints.users > _MOST_USERS
        or constraints.links.sum(1).max() > _MOST_CANDIDATES
    ):
        return []
    from cranopt.solver.bounds import sizes
    from cranopt.solver.search.links.support import empty

    support = empty(problem, constraints.links, np.random.default_rng(0))
    return [(sizes.planted(support, tree.ties, tree.best, tree.best_w, tree.gap_w), sizes.explore)]


class Ladder:
    """Passes over one tree, each of which rules out every plan below a cutoff.

    The cutoffs rise until they meet the best plan. So the bound climbs steadily, where a single
    pass would prove nothing until its end. Watts here leave out the constant ones.

    Args:
        tree: a bundle with `support`, `best`, `best_w`, `cutoff_w`, `unsettled_w` and `steps`.
        explore: its kernel, which goes on for some steps and says whether the pass has ended.
        root_w: a bound that is known already.
        stride_w: the first rise of the cutoff.
    """

    def __init__(
        self, tree: Any, explore: Callable[[Any, int], bool], root_w: float, stride_w: float
    ) -> None:
        self.tree = tree
        self._explore = explore
        self._pace = Pace()
        self._reached_w = root_w
        self._stride_w = stride_w
        self._started: int | None = None  # the steps at which the pass under way began
        self._last_steps = 1

    @property
    def bound_w(self) -> float:
        return float(min(self._reached_w, self.tree.unsettled_w))

    def is_spent(self, goal_w: float) -> bool:
        """Whether more passes could not raise its bound."""
        return bool(self._reached_w >= min(goal_w, self.tree.unsettled_w))

    def climb(self, goal_w: float, until: int, deadline: Deadline) -> None:
        """One slice of work, which ends by the time that the tree has taken `until` steps."""
        from cranopt.backends.duality.interrupting import sliced

        tree = self.tree
        if self._started is None:
            tree.cutoff_w = self._reached_w + self._stride_w
            self._started = tree.steps
        tree.cutoff_w = min(tree.cutoff_w, goal_w)
        steps = partial(self._explore, tree, min(self._pace.next(), until - tree.steps))
        if sliced(tree.support.work, steps, deadline.has_passed):
            self._reached_w = max(self._reached_w, tree.cutoff_w)
            taken = tree.steps - self._started
            # Aim at passes that each take about four times as long as the last.
            growth = math.log(max(taken / self._last_steps, 1.01))
            self._stride_w *= min(max(math.log(4) / growth, 0.5), 2.0)
            self._started = None
            self._last_steps = taken + 1
