"""After the native kernels have chosen the support, the chosen backend solves on it."""

from cranopt.solver import shares
from cranopt.solver.polishing import polish
from cranopt.solver.run import Run


def obstacle(run: Run) -> str | None:
    if run.best is None or run.best.excess or not run.problem.constraints.users:
        return "there is no plan to solve for"
    chosen = run.request.backend
    natively = run.request.method.searches or run.problem.count_caps or run.problem.chooses_antennas
    if chosen is run.backend and not natively:
        return "the chosen backend has found the beams already"
    return "the chosen backend is the native one" if chosen.name == "duality" else None


def apply(run: Run) -> Run:
    problem, best, backend = run.problem, run.best, run.request.backend
    assert best is not None
    last = shares.following(problem, best)
    final = polish(last, problem.support_of(best.beams), backend, best.beams)
    if final is not None and not final.excess:
        return run._replace(best=final)
    return run.noting(
        f"backend {backend.name!r} failed on the final support, so the beams are those that the "
        "native kernels found for it"
    )
