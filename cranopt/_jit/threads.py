"""Jobs of compiled work side by side. Kernels release the GIL, so each thread has a core."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from cranopt._base.sharing import SHARES_CORES
from cranopt._jit.compiling import demand
from cranopt._jit.internals import config

ShouldStop = Callable[[], bool]
Job = Callable[[ShouldStop], Iterator[None]]  # it yields after each slice of its work
_POLL_S = 0.02


def count() -> int:
    """How many threads to use: one in a worker, or else NUMBA_NUM_THREADS, by default all cores."""
    return 1 if SHARES_CORES.get() else int(config.NUMBA_NUM_THREADS)


def side_by_side(jobs: Sequence[Job], should_stop: ShouldStop) -> Generator[None, None, None]:
    """Yield now and then until all jobs end. Without a thread for each, they go one by one.

    Only the calling thread asks `should_stop`. Closing the generator ends every job.
    """
    if not 1 < len(jobs) <= count():
        for job in jobs:
            yield from job(should_stop)
        return
    closed = threading.Event()

    def work(job: Job) -> None:
        for _ in job(closed.is_set):
            if closed.is_set():
                break

    demand()  # compile here, where Ctrl-C is heard and the clock stands still
    with ThreadPoolExecutor(len(jobs) - 1) as pool:
        try:
            others = [pool.submit(work, job) for job in jobs[1:]]
            yield from jobs[0](should_stop)
            while wait(others, _POLL_S).not_done:
                yield
        finally:
            closed.set()
    for other in others:
        other.result()
