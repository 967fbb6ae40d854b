"""Switch off the least used antennas, in batches, where each one that is on costs something."""

from cranopt import _jit
from cranopt.solver.run import Run
from cranopt.solver.search import general
from cranopt.solver.search.general import Switches


def obstacle(run: Run) -> str | None:
    if run.best is None or run.convex is None or not run.problem.constraints.users:
        return "there are no beams to start from"
    if not run.problem.chooses_antennas:
        return "nothing counts the antennas"
    return None if _jit.is_enabled() else "it needs compiled code"


def apply(run: Run) -> Run:
    problem, best = run.standing()
    switches = Switches(problem)
    if problem.strategy.fixed:  # whose links must all stay
        found = general.thinned(problem, switches, best)
        return run.offered(found) if (found.clusters == best.clusters).all() else run
    return run.offered(general.thinned(problem, switches, best))
