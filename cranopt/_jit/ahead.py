"""Compiling on the other cores.

This process builds the waiting kernels from the first on. Other processes compile them from the
last on, into the cache, where this one then finds them. If those fail, only time is lost.
"""

import contextlib
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

_MOST_PROCESSES = 3  # each takes a second to start, and 200 MB
_FEWEST_KERNELS = 6  # for which one is worth starting
_IDLE_S = 2.0  # a solve often asks for more kernels soon after its first ones
_POLL_S = 0.02
_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from cranopt._jit.compiling import serve; serve()"
_threads: list[threading.Thread] = []


@dataclass(eq=False)
class Build:
    """A kernel that waits to be compiled or loaded.

    Attributes:
        name: its module and its function, with a dot between them.
        busy: held by whoever works on it.
        is_open: whether another process should take it.
    """

    name: str
    run: Callable[[], None]
    is_open: bool
    busy: threading.Lock = field(default_factory=threading.Lock)


def start(waiting: deque[Build], cores: int) -> None:
    """Set the other cores to work on these, and on those that join them soon."""
    _threads[:] = (thread for thread in _threads if thread.is_alive())
    # Where Python is embedded in another program, `sys.executable` is that program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    kernels = sum(build.is_open for build in list(waiting))
    while len(_threads) < min(cores - 1, _MOST_PROCESSES, kernels // _FEWEST_KERNELS):
        _threads.append(threading.Thread(target=_feed, args=(waiting,), daemon=True))
        _threads[-1].start()


def _feed(waiting: deque[Build]) -> None:
    """Hand kernels to one process, which ends when its input does."""
    command = [sys.executable, "-c", _SERVE, *map(str, sys.path)]
    pipe = subprocess.PIPE
    with (
        contextlib.suppress(OSError),
        subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as other,
    ):
        assert other.stdin is not None and other.stdout is not None
        is_ready = other.stdout.readline()
        while is_ready and (build := _claim_last(waiting)) is not None:
            try:
                other.stdin.write(f"{build.name}\n".encode())
                is_ready = other.stdout.readline()
            finally:
                build.busy.release()


def _claim_last(waiting: deque[Build]) -> Build | None:
    end = time.monotonic() + _IDLE_S
    while time.monotonic() < end:
        for build in reversed(list(waiting)):
            if build.is_open and build.busy.acquire(blocking=False):
                build.is_open = False
                return build
        time.sleep(_POLL_S)
    return None
