"""The search over the links that carry data."""

import numpy as np

from cranopt.ir import Evaluation, Problem
from cranopt.ir.evaluation import best_of
from cranopt.stages.annealing import cooling
from cranopt.stages.polishing import native, polish
from cranopt.stages.watch import Progress, Watch

COOLING = cooling.Cooling(7_000, (*np.geomspace(0.25, 0.04, 15), 0.005), 180)


def search(
    problem: Problem,
    start: Evaluation,
    rng: np.random.Generator,
    effort: float,
    watch: Watch,
    fine: float,
    until_within_caps: bool,
) -> Evaluation:
    """The best plan that the walk meets, which is never worse than `start`."""
    from cranopt.stages.link_annealing import chain as chains
    from cranopt.stages.link_annealing import walk
    from cranopt.stages.link_annealing.support import set_fine

    unit_w, constraints = cooling.unit_w(problem, start, start.clusters.sum()), problem.constraints
    chain = chains.chain_from(problem, start, rng, unit_w, fine * unit_w)
    if chain is None:
        return start

    def advance(until: int, heat: float) -> None:
        walk.walk(chain, until, heat * unit_w)

    def refine() -> None:
        before = chain.support.costs.fine_w
        after = cooling.next_fine_w(before, fine * unit_w, chain.support.broken)
        if after != before:
            chain.memo.floors[:] = 0.0
            chain.now.total_w += set_fine(chain.support, after)

    def coolings() -> float:
        """With one link a user the choice is a plain matching; larger clusters take longer."""
        return float(np.interp(chain.best.sum() / constraints.users, [1.2, 1.7], [2, 9]))

    for done in cooling.anneal(advance, refine, coolings, COOLING, constraints.users, effort):
        within = not chain.best_broken
        best_w = problem.lowered.objective.constant_w + chain.best_w if within else None
        if watch.tick(Progress("search", done, best_w)) or (until_within_caps and within):
            break
    links = np.zeros((constraints.users, constraints.stations), bool)
    links[chain.support.user, chain.support.station] = chain.best
    return best_of(start, polish(problem, links[:, constraints.antenna_station], native())) or start
