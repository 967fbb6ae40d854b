"""Solving a study's cases, in whichever process they land."""

import itertools

from cranopt.model.network import Network
from cranopt.scenarios import hexagonal
from cranopt.solver.verbs import solve
from cranopt.studies.cases import draw_network, solve_arguments
from cranopt.studies.grid import Grid
from cranopt.studies.rows import Row, error_row, plan_row


class Worker:
    """Solves a grid's cases by number. It keeps the last network, which the next often shares."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.last: tuple[int, Network] | None = None

    def __call__(self, number: int) -> Row:
        case, which = self.grid.case(number), number // self.grid.solves_per_network
        try:
            if (last := self.last) is None or last[0] != which:
                last = self.last = which, draw_network(self.grid.scenario, case)
            plan = solve(last[1], seed=case.seed, **solve_arguments(case))
        except (Exception, SystemExit) as error:
            return error_row(number, case, f"{type(error).__name__}: {error}")
        traced_mbps = self.grid.traced_mbps
        traced = traced_mbps is not None and case.labels["rate_mbps"] == traced_mbps
        return plan_row(number, case, plan, traced, self.grid.keep)

    def crashed(self, number: int) -> Row:
        message = "the worker process died during this solve; it may have run out of memory"
        return error_row(number, self.grid.case(number), message)


def compile_kernels(grid: Grid) -> None:
    """Fill numba's cache once, or every worker would compile the same kernels."""
    methods = next(axis.values for axis in grid.solve_axes if axis.name == "method")
    for method, strategy in itertools.product(methods, ("data-sharing", "compression")):
        if (method.lower(), strategy) != ("exact", "compression"):
            solve(hexagonal(2, rings=0), 1, strategy=strategy, method=method, effort=0.01)
