"""Solving a batch, in whichever process it lands."""

import functools
import pickle
from collections.abc import Iterable
from types import ModuleType

import cloudpickle
from threadpoolctl import ThreadpoolController

from cranopt.errors import InputError
from cranopt.model.network import Network
from cranopt.planning import solve
from cranopt.studies.grid import Batch, Grid
from cranopt.studies.rows import Row, error_row, plan_row
from cranopt.studies.settings import draw_network


class Worker:
    """Solves a grid's batches, and keeps the last network, which the next batch often shares."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.pools = ThreadpoolController()
        self.last: tuple[int, Network] | None = None

    def __call__(self, batch: Batch) -> list[Row]:
        # More BLAS threads would fight the other workers, and could change the last digits.
        with self.pools.limit(limits=1):
            return [self._row(number) for number in batch]

    def _row(self, number: int) -> Row:
        case, which = self.grid.case(number), number // self.grid.solves_per_network
        try:
            if (last := self.last) is None or last[0] != which:
                last = self.last = which, draw_network(self.grid.scenario, case)
            plan = solve(last[1], seed=case.seed, **case.solve_settings)
        except (Exception, SystemExit) as error:
            return error_row(number, case, f"{type(error).__name__}: {error}")
        return plan_row(number, case, plan, case.labels["rate_mbps"] == self.grid.traced_mbps)


def crashed(grid: Grid, number: int) -> Row:
    message = "the worker process died during this solve; it may have run out of memory"
    return error_row(number, grid.case(number), message)


def pack(grid: Grid, own_modules: Iterable[ModuleType]) -> bytes:
    """The grid for other processes, with the user's own code, which they may not have."""
    known = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in own_modules if module.__name__ not in known]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(grid))
    except Exception:  # a module may hold a lock or an open file, and still be importable there
        pass
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(grid))
    except Exception as error:
        raise InputError(
            f"the study cannot be sent to other processes ({error}); run it with one worker, or "
            "create that object inside the function that uses it"
        ) from error


def solve_packed(packed: bytes, batch: Batch) -> list[Row]:
    return _unpack(packed)(batch)


@functools.lru_cache(1)
def _unpack(packed: bytes) -> Worker:
    """The bytes come straight from the process that runs the study, never from a file."""
    return Worker(pickle.loads(packed))
