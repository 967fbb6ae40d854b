"""What other processes are given to do, and how it gets there."""

import functools
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Protocol

import cloudpickle
from threadpoolctl import ThreadpoolController

from cranopt._base.errors import InputError
from cranopt._base.sharing import SHARES_CORES

Batch = Sequence[Any]  # of a job's items
Check = Callable[[], None]  # it is called during long work or a wait, and raises to end that
CHECK_EVERY_S = 0.1


class Job(Protocol):
    def __call__(self, item: Any, /) -> Any: ...

    def crashed(self, item: Any, /) -> Any:
        """The result for an item that killed its process."""


@contextmanager
def one_thread() -> Iterator[None]:
    """More threads would fight the other workers, and BLAS's could change the last digits."""
    token = SHARES_CORES.set(True)
    try:
        with _thread_pools().limit(limits=1):
            yield
    finally:
        SHARES_CORES.reset(token)


def run_batch(job: Job, batch: Batch) -> list[Any]:
    with one_thread():
        return [job(item) for item in batch]


def run_packed(packed: bytes, batch: Batch) -> list[Any]:
    return run_batch(_unpack(packed), batch)


def pack(job: Job, own_modules: Iterable[ModuleType]) -> bytes:
    """The job for other processes, with the user's own code, which they may not have."""
    known = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in own_modules if module.__name__ not in known]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception:  # a module may hold a lock or an open file, and still be importable there
        pass
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise InputError(
            f"the work cannot be sent to other processes ({error}); run it with one worker, or "
            "create that object inside the function that uses it"
        ) from error


@functools.lru_cache(1)
def _unpack(packed: bytes) -> Any:
    """The bytes come straight from the process that hands out the work, never from a file."""
    return pickle.loads(packed)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
