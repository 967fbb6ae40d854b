"""Crowds: choose the stations with one link for each user, and only then add links.

Where a station serves dozens of users, the question is which few stations cover everyone. MM steps
leave each user near its own station, and moves on links cannot close a busy one. After the search
over stations, each user keeps only its few strongest awake ones as candidates. So a crowd takes
about the same time however many candidates it has.
"""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Mask, sums
from cranopt.ir import Evaluation, Problem
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver import pipeline
from cranopt.solver.bounds.counting import most_users
from cranopt.solver.plan import Plan
from cranopt.solver.reductions.base import Planner, Starts, found
from cranopt.solver.request import Request
from cranopt.solver.search.schedule import SearchOptions
from cranopt.solver.search.stations import attaching
from cranopt.solver.search.stations.search import search
from cranopt.solver.stages import bounding, final_solve, searching

_FEWEST_USERS, _USERS_A_STATION = 30, 3  # that make a crowd
_AWAKE_CANDIDATES = 4  # for each user
_SPARE_LINKS = 600  # to sleeping stations, for all users together
_FULL_EFFORT_USERS = 80  # past which links are searched with less effort
_SHARE = 0.6  # of the time left


def applies(problem: Problem, request: Request) -> bool:
    lowered = problem.lowered
    is_large = lowered.constraints.users >= _FEWEST_USERS
    if not (is_large or lowered.count_caps) or attaching.obstacle(lowered) is not None:
        return False
    return _has_single_links(lowered) or (request.searches and _may_be_crowded(lowered))


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    """What is not a crowd after all gets the plan with single links as a start."""
    lowered = problem.lowered
    effort = request.effort * request.method.searches
    rng = np.random.default_rng([request.seed, 2])
    options = SearchOptions(rng, effort, request.deadline.part(_SHARE))
    single = search(lowered, options, [plan.active for plan in starts if plan.active is not None])
    if single is None or not single.feasible:
        return inner(problem, request, starts)
    users = lowered.constraints.users
    awake = int(np.count_nonzero(single.transmit_w))
    is_crowd = users >= max(_FEWEST_USERS, _USERS_A_STATION * awake)
    if not (is_crowd and request.method.searches) or request.method.proves:
        run = pipeline.started(lowered, request, ())._replace(best=single)
        return inner(problem, request, found(*starts, pipeline.finished(problem, run, (), ())))
    narrow = lowered.within(_shortlist(lowered, single)[:, lowered.constraints.antenna_station])
    brief = replace(request, effort=effort * min(_FULL_EFFORT_USERS / users, 1) ** 2)
    run = pipeline.started(lowered, brief, ())
    run = run._replace(convex=narrow, best=Evaluation(narrow, single.beams))
    return pipeline.finished(problem, run, (bounding, searching, final_solve), starts)


def is_cellular(problem: LoweredProblem) -> bool:
    """Whether one link for each user is all that its constraints on counts ask."""
    if len(problem.count_caps) != 1 or attaching.obstacle(problem) is not None:
        return False
    (cap,) = problem.count_caps
    cells = cap.counts.links.tocoo()
    is_per_user = (cells.col // problem.network.stations == cap.elements[cells.row]).all()
    return bool(is_per_user) and _has_single_links(problem)


def _may_be_crowded(problem: LoweredProblem) -> bool:
    many = problem.constraints.users >= _FEWEST_USERS
    return many and most_users(problem)[1] >= _USERS_A_STATION


def _has_single_links(problem: LoweredProblem) -> bool:
    """Whether some constraint leaves every user room for only one link."""
    constraints = problem.constraints
    for cap in problem.count_caps:
        cells = cap.counts.on(problem.link_index).links.tocoo()
        exclusive = 2 * cells.data > cap.allowed[cells.row]
        if sums(cells.col, exclusive, len(constraints.link_user)).all():
            return True
    return False


def _shortlist(problem: LoweredProblem, at: Evaluation) -> Mask:
    """(served users, stations) the links in use, and each user's strongest others."""
    strength = problem.network.link_snr()[problem.served] * problem.constraints.links
    kept = at.clusters[problem.served]
    spare = _SPARE_LINKS // problem.constraints.users
    for among, count in ((at.active, _AWAKE_CANDIDATES), (~at.active, spare)):
        strongest = np.argsort(-strength * among, axis=1, kind="stable")[:, :count]
        kept[np.arange(len(kept))[:, None], strongest] |= among[strongest]
    return kept
