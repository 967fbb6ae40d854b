"""After the native kernels have chosen the support, the chosen backend solves on it."""

from dataclasses import replace

from cranopt.methods import splitting
from cranopt.methods.polishing import beams_of, polish, support_of
from cranopt.methods.run import Run


def obstacle(run: Run) -> str | None:
    if run.best is None or run.best._excess or not run.problem.constraints.users:
        return "there is no plan to solve for"
    chosen = run.request.backend
    if chosen is run.backend and (
        run.request.method == "mm" and not run.problem.lowered.count_caps
    ):
        return "the chosen backend has found the beams already"
    return "the chosen backend is the native one" if chosen.name == "duality" else None


def apply(run: Run) -> Run:
    problem, best, backend = run.problem, run.best, run.request.backend
    assert best is not None
    last = splitting.following(problem, best) if splitting.is_split(problem) else problem
    final = polish(last, support_of(problem, beams_of(best)), backend, beams_of(best))
    if final is not None and not final._excess:
        return replace(run, best=final)
    return run.noting(
        f"backend {backend.name!r} failed on the final support, so the beams are those that the "
        "native kernels found for it"
    )
