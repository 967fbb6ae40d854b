"""What a set of stations comes to on draws, in this process or in many."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import Deadline, OutOfTime
from cranopt._base.errors import CranoptError
from cranopt._base.workers.jobs import Check, one_thread, pack
from cranopt.model.network import Network
from cranopt.operation.patterns.draws import Draws
from cranopt.operation.patterns.screening import planned, screened
from cranopt.operation.patterns.serving import Service
from cranopt.solver.request import request_for

_KEPT_ENTRIES = 2**21  # of the channels that one process keeps
_OVERHEAD = 500  # what a network takes besides its channel, in such entries
_ALONE_S = 1.5  # of work in this process, before others are worth starting
_BATCH_S = 0.1


class Depth(IntEnum):
    """How much is found out about a draw."""

    USERS = 0  # only how many it has
    OUTAGE = 1  # who is lost
    SCREENING = 2  # and the watts of a quick plan. It gives up on a draw that loses many
    PLAN = 3  # as `Pattern.solve` would serve it


class Outcomes(NamedTuple):
    """Each is (draws,), and may be NaN where it was not asked for."""

    users: Floats
    lost: Floats
    total_w: Floats
    idle_w: Floats  # of the awake stations with no user

    @property
    def shares(self) -> Floats:
        """Of each draw's users, those who are lost."""
        return self.lost / self.users

    @property
    def outage(self) -> float:
        return float(self.lost.sum() / self.users.sum())


class Item(NamedTuple):
    load: int
    awake: bytes
    depth: Depth
    draw: int


Result = tuple[Item, tuple[float, float, float, float]]  # with a value for each of `Outcomes`


class Job:
    """Tries a set of stations on one draw of one of several distributions, the *loads*."""

    def __init__(self, loads: Sequence[Draws], service: Service, options: dict[str, Any]) -> None:
        self.loads = loads
        self.service = service
        self.options = options
        self._kept: dict[tuple[int, int], Network] = {}
        self._others_w: dict[tuple[int, bytes], float] = {}  # of the stations that sleep

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def __call__(self, item: Item, check: Check = lambda: None) -> Result:
        check()
        network = self.network(item.load, item.draw)
        users = int(np.count_nonzero(self.service.rates_mbps(network)))
        if item.depth == Depth.USERS:
            return item, (users, math.nan, math.nan, math.nan)
        awake = np.frombuffer(item.awake, bool)
        request = request_for(**self.options, progress=lambda _: check())
        others_w = 0.0
        if (
            awake.any()
            and not awake.all()
            and (fewer := self.service.among(network, awake)) is not None
        ):
            if (key := (item.load, item.awake)) not in self._others_w:
                self._others_w[key] = self.service.asleep_w(network) - self.service.asleep_w(fewer)
            others_w = self._others_w[key]
            network = fewer
            awake = awake[awake]
        given = self.service, network, awake, request
        with request.deadline:
            if item.depth == Depth.PLAN:
                seen = planned(*given)
            else:
                seen = screened(*given, priced=item.depth == Depth.SCREENING)
        return item, (users, users - seen.served, seen.total_w + others_w, seen.idle_w + others_w)

    def crashed(self, item: Item) -> None:
        raise CranoptError("a worker process died on a draw; it may have run out of memory")

    def network(self, load: int, draw: int) -> Network:
        if (network := self._kept.get((load, draw))) is None:
            network = self.loads[load](draw)
            # The search comes back to its draws, and a fresh one is counted before it is solved.
            if len(self._kept) * (network.channel.size + _OVERHEAD) > _KEPT_ENTRIES:
                del self._kept[next(iter(self._kept))]
            self._kept[load, draw] = network
        return network


# Runs batches in other processes. It gives None if there are none.
Others = Callable[[Sequence[Sequence[Item]], Check], Iterable[list[Result]] | None]


class Trials:
    """Remembers every outcome. No outcome depends on which process found it, or on the clock.

    Args:
        alone_s: how long it works in this process before it turns to the `others`.
    """

    def __init__(self, job: Job, others: Others, alone_s: float) -> None:
        self.job = job
        self._others = others
        self._alone_s = alone_s
        self._item_s = dict.fromkeys(Depth, _BATCH_S)
        self._known: dict[Item, tuple[float, ...]] = {}

    def __call__(
        self,
        load: int,
        sets: Sequence[Mask],
        draws: Sequence[int],
        depth: Depth,
        deadline: Deadline,
    ) -> list[Outcomes]:
        """For each set. Out of time, they cover only the first draws, and perhaps none."""
        table = [[Item(load, awake.tobytes(), depth, draw) for awake in sets] for draw in draws]
        waiting = dict.fromkeys(item for row in table for item in row if item not in self._known)
        with suppress(OutOfTime):
            self._run(list(waiting), depth, deadline.check)
        finished = []
        for row in table:
            if not all(item in self._known for item in row):
                break
            finished.append([self._known[item] for item in row])
        values = np.array(finished, float).reshape(-1, len(sets), len(Outcomes._fields))
        return [Outcomes(*of_set) for of_set in values.transpose(1, 2, 0)]

    def users(self, load: int, draws: Sequence[int], deadline: Deadline) -> Floats:
        """How many each draw has."""
        return self(load, [np.zeros(0, bool)], draws, Depth.USERS, deadline)[0].users

    def _run(self, waiting: list[Item], depth: Depth, check: Check) -> None:
        while waiting:
            check()
            size = max(min(int(_BATCH_S / self._item_s[depth]), len(waiting) // 4), 1)
            started = time.monotonic()
            batches = [waiting[at : at + size] for at in range(0, len(waiting), size)]
            if self._alone_s <= 0 and (finishing := self._others(batches, check)) is not None:
                done = len(waiting)
                for results in finishing:
                    self._known.update(results)
            else:
                done = size
                with one_thread():
                    self._known.update(map(partial(self.job, check=check), batches[0]))
                self._alone_s -= min(time.monotonic() - started, 5 * _BATCH_S)  # it may compile
            self._item_s[depth] = (time.monotonic() - started) / done + 1e-6
            waiting = waiting[done:]


@contextmanager
def trials_of(job: Job, workers: int | None, scheduler: Any) -> Iterator[Trials]:
    """By default other processes start only once the work is seen to be long, and if they can."""
    from cranopt._base.workers import cluster, local
    from cranopt.files.saved.digests.fingerprint import Fingerprinter

    def packed() -> bytes:
        digest = Fingerprinter()
        sources = [load.source for load in job.loads if callable(load.source)]
        digest((sources, job.service, job.options))
        return pack(job, digest.own_modules)

    cores = local.checked_workers(workers, scheduler)
    if scheduler is not None:
        with cluster.connected(scheduler) as client:
            yield Trials(job, partial(cluster.on_cluster, client, job, packed()), 0.0)
        return
    with ExitStack() as stack:
        pool = None

        def on_cores(batches: Any, check: Check) -> Iterable[list[Result]] | None:
            nonlocal pool, cores
            if cores == 1:
                return None
            try:
                pool = pool or stack.enter_context(closing(local.Cores(job, packed(), cores)))
                pool.start(check)
            except CranoptError:
                if workers is not None:
                    raise
                cores = 1
                return None
            return pool(batches, check)

        yield Trials(job, on_cores, _ALONE_S if workers is None else 0.0)
