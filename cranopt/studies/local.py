"""Running batches on this machine's cores."""

import gc
import itertools
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool

import loky

from cranopt.errors import CranoptError
from cranopt.planning import solve
from cranopt.scenarios import hexagonal
from cranopt.studies.grid import Batch, Grid
from cranopt.studies.rows import Row
from cranopt.studies.worker import crashed, solve_packed

# Set before a worker loads its libraries, so that they do not even start idle threads.
_ONE_THREAD = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")},
    "VECLIB_MAXIMUM_THREADS": "1",
}
_packed = b""  # in a worker, the study that it serves


def on_cores(
    grid: Grid, packed: bytes, batches: list[Batch], workers: int
) -> Generator[list[Row], None, None]:
    """Each batch's rows as they finish. A solve that kills its process becomes an error row."""
    _compile_kernels(grid)
    waiting = deque(batches)
    while waiting:
        lost = yield from _until_crash(packed, waiting, workers, 2 * workers)
        # Any of those in flight may be to blame, so each gets a second run alone.
        suspects: deque[Batch] = deque((number,) for batch in lost for number in batch)
        while suspects:
            guilty = yield from _until_crash(packed, suspects, 1, 1)
            yield [crashed(grid, number) for (number,) in guilty]


def _until_crash(
    packed: bytes, waiting: deque[Batch], workers: int, most_in_flight: int
) -> Generator[list[Row], None, list[Batch]]:
    """Work through `waiting` on a new pool. If a process dies, return the batches in flight."""
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start, initargs=(packed, os.getpid()), env=_ONE_THREAD
    )
    flying: dict[Future[list[Row]], Batch] = {}
    try:
        _check_start(pool)
        while waiting or flying:
            while waiting and len(flying) < most_in_flight:
                flying[pool.submit(_solve, waiting[0])] = waiting[0]
                waiting.popleft()
            for future in wait(flying, return_when=FIRST_COMPLETED).done:
                yield future.result()
                del flying[future]
    except BrokenProcessPool:
        pass
    finally:
        pool.shutdown(kill_workers=True)
    return list(flying.values())


def _check_start(pool: loky.ProcessPoolExecutor) -> None:
    """Otherwise workers that cannot start at all would be blamed on each solve in turn."""
    try:
        pool.submit(_solve, ()).result()
    except Exception as error:
        raise CranoptError(
            f"a worker process could not load the study ({type(error).__name__}: {error}); "
            "run it with one worker"
        ) from error


def _compile_kernels(grid: Grid) -> None:
    """Fill numba's cache once, or every worker would compile the same kernels."""
    methods = next(axis.values for axis in grid.solve_axes if axis.name == "method")
    for method, strategy in itertools.product(methods, ("data-sharing", "compression")):
        if (method.lower(), strategy) != ("exact", "compression"):
            solve(hexagonal(2, rings=0), 1, strategy=strategy, method=method, effort=0.01)


def _start(packed: bytes, parent: int) -> None:
    global _packed
    _packed = packed
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    gc.set_threshold(200_000)  # loading the kernels makes many objects that stay
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers, so they watch for it."""
    if os.name != "posix":  # elsewhere the parent id does not tell whether it lives
        return
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _solve(batch: Batch) -> list[Row]:
    return solve_packed(_packed, batch)
