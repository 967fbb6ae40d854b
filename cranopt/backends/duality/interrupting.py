"""Long calls into the kernels, during which Python must still report progress and hear Ctrl-C.

A kernel counts its passes down in `uplink.passes`, and gives up when none is left. A long call runs
in a thread of its own, while the calling thread watches the deadline and can zero that count.
"""

import threading
from collections.abc import Callable
from typing import TypeVar

from cranopt._jit.compiling import demand
from cranopt.backends.duality.workspace import Workspace

Result = TypeVar("Result")
ENDLESS = 2**62
_BRIEF_FLOPS = 2e9  # about a tenth of a second
_POLL_S = 0.02


def brief_passes(work: Workspace) -> int:
    """How many passes are over so soon that they need no thread."""
    users, slots = work.clusters.antenna.shape
    return passes_for(users, slots, len(work.joint.antenna))


def passes_for(users: int, slots: int, correlated_antennas: int) -> int:
    beams = users**2 * (users + 4 * slots * min(slots, 14))
    covariance = 4 * correlated_antennas**3
    return int(_BRIEF_FLOPS / (beams + covariance + 1e5))


def interruptibly(
    work: Workspace, call: Callable[[], Result], should_stop: Callable[[], bool]
) -> Result:
    """`call()`, which is made to give up once `should_stop` returns true."""
    outcome: list[Result] = []
    errors: list[BaseException] = []
    done = threading.Event()

    def run() -> None:
        try:
            outcome.append(call())
        except BaseException as error:
            errors.append(error)
        done.set()

    demand()  # compile here, where Ctrl-C is heard and the clock stands still
    work.uplink.passes = ENDLESS
    threading.Thread(target=run, daemon=True).start()
    try:
        while not done.wait(_POLL_S) and not should_stop():
            pass
    finally:
        while not done.is_set():  # again and again, since the kernel writes its count back
            work.uplink.passes = 0
            done.wait(1e-3)
    if errors:
        raise errors[0]
    return outcome[0]


def sliced(work: Workspace, call: Callable[[], Result], should_stop: Callable[[], bool]) -> Result:
    """One slice of a search, in a thread if a single move could take long."""
    return call() if brief_passes(work) > 2000 else interruptibly(work, call, should_stop)
