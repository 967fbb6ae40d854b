"""Round where the reweighting ended, and try each start's own support too."""

from cranopt import _jit
from cranopt.backends.base import is_compiled
from cranopt.ir import Evaluation
from cranopt.ir.evaluation import best_of
from cranopt.solver import rounding
from cranopt.solver.polishing import native, polish
from cranopt.solver.run import Run

_LEAST_FINISHING_S = 0.1  # that the last steps get under any time limit


def obstacle(run: Run) -> str | None:
    return None if run.unrounded else "reweighting has left nothing to round"


def apply(run: Run) -> Run:
    problem, found = run.convex, list[Evaluation | None]()
    assert problem is not None
    if not problem.constraints.users:
        return run._replace(best=run.unrounded[0])
    if not (problem.constraints.is_convex or problem.support_matters or _has_faded(run)):
        return run._replace(best=best_of(*run.unrounded))
    run.request.deadline.enter("rounding")
    for raw in run.unrounded:
        rounded = rounding.screened(problem, raw, run.backend)
        in_time = not run.request.deadline.stop
        if rounded is None and in_time and not is_compiled(run.backend) and _jit.is_enabled():
            note = f"backend {run.backend.name!r} failed on every support, so 'duality' rounded"
            run = run.noting(note)._replace(backend=native())
            rounded = rounding.screened(problem, raw, native())
        found += [rounded, raw]
    # The first start is finished in any case, so that a search is never worse than "mm".
    cold = best_of(*found[:2])
    for start in () if problem.strategy.fixed or problem.goal else run.starts:
        support = problem.support_of(start)
        support[~support.any(1)] = start.beamformers.any(1)  # a new user takes what is awake
        found.insert(0, polish(problem, support, run.backend, start))
    if not problem.constraints.is_convex:  # whose steps may have strayed from a start
        kept = (Evaluation(problem, start) for start in run.starts)
        found += [each for each in kept if each.solves_its_problem]
    best = best_of(*found)
    ends = [best] if best is cold or run.request.deadline.is_limited else [best, cold]
    return run._replace(best=best_of(*(finished(run, end) for end in ends if end)))


def _has_faded(run: Run) -> bool:
    """Whether a stream is sent for next to nothing."""
    rates = [at.carried_mbps[at.carried_mbps > 0] for at in run.unrounded]
    is_free = run.problem.constraints.has_shares
    return is_free and any(len(each) and each.min() < 2e-3 * each.max() for each in rates)


def finished(run: Run, best: Evaluation) -> Evaluation:
    """With all the steps that its support takes, or those that a share of a time limit allows."""
    assert run.convex is not None
    request = run.request
    with request.deadline.part(request.method.rounding_share, least_s=_LEAST_FINISHING_S):
        return rounding.finished(run.convex, best, run.backend)
