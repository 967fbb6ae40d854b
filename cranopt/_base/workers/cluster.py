"""Running batches on a Dask cluster."""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from cranopt._base.errors import CranoptError, InputError, import_extra
from cranopt._base.workers.jobs import CHECK_EVERY_S, Batch, Check, Job, run_packed

_CONNECT_S = 10
_LOOK_S = 2.0  # between counts of the workers
_MOST_IN_FLIGHT = 4096

_log = logging.getLogger("cranopt")


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client: the caller's own, which stays open, or a new one for an address."""
    distributed = import_extra("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        with _without_tracebacks():
            yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address or a Dask client, not {scheduler!r:.40}")
    with _without_tracebacks():
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler!r}: {error}") from error
        try:
            yield client
        finally:
            with suppress(OSError):  # there may be no scheduler left to take leave of
                client.close()


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs one for each broken connection, where our error says it once."""

    def keep(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core")]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(keep)


def on_cluster(
    client: Any, job: Job, packed: bytes, batches: Sequence[Batch], check: Check = lambda: None
) -> Generator[list[Any], None, None]:
    """Each batch's results as they finish. Dask itself reruns the work of a worker that dies."""
    distributed = import_extra("distributed", "dask")
    waiting = deque(batches)
    flying: dict[Any, Batch] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    fetched: SimpleQueue[tuple[Any, Any]] = SimpleQueue()
    over = threading.Event()
    try:
        if not (staffed := bool(client.nthreads())):
            _log.warning("The Dask cluster has no workers yet; waiting.")
        threading.Thread(target=_watch_workers, args=(client, staffed, over), daemon=True).start()
        threading.Thread(target=_fetch, args=(finished, fetched), daemon=True).start()
        # As a task, because scattered data would be lost with the worker that holds it.
        shared = client.submit(bytes, packed, pure=False)
        while waiting or flying:
            while waiting and len(flying) < _MOST_IN_FLIGHT:
                future = client.submit(run_packed, shared, waiting[0], pure=False)
                flying[future] = waiting.popleft()
                future.add_done_callback(finished.put)
            check()
            try:
                future, outcome = fetched.get(timeout=CHECK_EVERY_S)
            except Empty:
                continue
            batch = flying.pop(future)
            if not isinstance(outcome, BaseException):
                yield outcome
            elif not isinstance(outcome, distributed.KilledWorker):
                raise outcome
            elif len(batch) == 1:
                yield [job.crashed(batch[0])]
            else:
                waiting.extend((item,) for item in batch)
    except CranoptError:  # the job's own
        raise
    except (Exception, asyncio.CancelledError) as error:
        raise CranoptError(f"{_trouble(client, error)}, then run it again") from error
    finally:
        over.set()
        finished.put(None)
        for future in flying:
            future.release()


def _fetch(finished: SimpleQueue[Any], fetched: SimpleQueue[tuple[Any, Any]]) -> None:
    """In a thread, since asking for a result that was lost with its worker blocks."""
    for future in iter(finished.get, None):
        try:
            fetched.put((future, future.result()))
        except BaseException as error:
            fetched.put((future, error))


def _watch_workers(client: Any, staffed: bool, over: threading.Event) -> None:
    """In a thread, since asking a scheduler that is gone blocks."""
    while not over.wait(_LOOK_S):
        with suppress(Exception, asyncio.CancelledError):  # the study reports a lost scheduler
            was_staffed = staffed
            staffed = bool(client.nthreads())
            if was_staffed and not staffed and not over.is_set():
                _log.warning(
                    "The Dask cluster's last worker is gone; waiting for another. If you stop "
                    "the study, its folder keeps the finished solves."
                )


def _trouble(client: Any, error: BaseException) -> str:
    closed = import_extra("distributed.comm", "dask").CommClosedError
    if client.status != "running" or isinstance(error, closed):
        return (
            "the connection to the Dask scheduler was lost. A study's folder keeps its finished "
            "solves; start the scheduler"
        )
    return (
        f"the Dask cluster failed ({type(error).__name__}: {error}); check that the scheduler "
        "is up and that its workers have cranopt"
    )
