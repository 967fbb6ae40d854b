"""Running batches on this machine's cores."""

import gc
import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import loky

from cranopt._base.arrays import whole
from cranopt._base.errors import CranoptError, InputError
from cranopt._base.workers.jobs import CHECK_EVERY_S, Batch, Check, Job, run_packed

MAX_WORKERS = 512
# Set before a worker loads its libraries, so that they do not even start idle threads.
_ONE_THREAD = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")},
    "VECLIB_MAXIMUM_THREADS": "1",
}
_packed = b""  # in a worker, the job that it serves


def checked_workers(workers: int | None, scheduler: Any) -> int:
    """How many local processes to use."""
    if workers is not None and scheduler is not None:
        raise InputError("give workers or scheduler, not both: a cluster has its own workers")
    return loky.cpu_count() if workers is None else whole("workers", workers, 1, MAX_WORKERS)


class Cores:
    """Processes that serve one job until they are closed."""

    def __init__(self, job: Job, packed: bytes, workers: int) -> None:
        self._job = job
        self._packed = packed
        self._workers = workers
        self._pool: loky.ProcessPoolExecutor | None = None
        self._ready: Future[list[Any]] = Future()

    def __call__(
        self, batches: Sequence[Batch], check: Check = lambda: None
    ) -> Generator[list[Any], None, None]:
        """Each batch's results as they finish."""
        waiting = deque(batches)
        while waiting:
            lost = yield from self._until_crash(waiting, 2 * self._workers, check)
            # Any of those in flight may be to blame, so each gets a second run alone.
            suspects: deque[Batch] = deque((item,) for batch in lost for item in batch)
            while suspects:
                guilty = yield from self._until_crash(suspects, 1, check)
                yield [self._job.crashed(item) for (item,) in guilty]

    def start(self, check: Check) -> loky.ProcessPoolExecutor:
        """Workers that cannot start at all must not be blamed on each item in turn."""
        if self._pool is None:
            # loky replaces a worker whose memory has grown, which loses nothing.
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", module="loky")
            arguments = self._packed, os.getpid()
            self._pool = loky.ProcessPoolExecutor(
                self._workers, initializer=_start, initargs=arguments, env=_ONE_THREAD
            )
            self._ready = self._pool.submit(_run, ())
        while not wait([self._ready], CHECK_EVERY_S).done:
            check()
        if (error := self._ready.exception()) is not None:
            self.close()
            raise CranoptError(
                f"a worker process could not load its work ({type(error).__name__}: {error}); "
                "run it with one worker"
            ) from error
        return self._pool

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None

    def _until_crash(
        self, waiting: deque[Batch], most_in_flight: int, check: Check
    ) -> Generator[list[Any], None, list[Batch]]:
        """Work through `waiting`. If a process dies, return the batches in flight."""
        pool = self.start(check)
        flying: dict[Future[list[Any]], Batch] = {}
        try:
            while waiting or flying:
                while waiting and len(flying) < most_in_flight:
                    flying[pool.submit(_run, waiting[0])] = waiting[0]
                    waiting.popleft()
                check()
                for future in wait(flying, CHECK_EVERY_S, FIRST_COMPLETED).done:
                    yield future.result()
                    del flying[future]
        except BrokenProcessPool:
            self.close()
        return list(flying.values())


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


def _run(batch: Batch) -> list[Any]:
    return run_packed(_packed, batch)
