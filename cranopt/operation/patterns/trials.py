"""What a set of stations comes to on draws, in this process or in many."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import Deadline
from cranopt._base.errors import CranoptError
from cranopt.ir import Problem
from cranopt.model.network import Network
from cranopt.operation.patterns.draws import Draws
from cranopt.operation.patterns.serving import Service
from cranopt.solver.infeasibility.scaling import diagnosing
from cranopt.solver.reductions import admission, chain, crowds
from cranopt.solver.reductions.base import watts
from cranopt.solver.request import MM, Request, request_for
from cranopt.solver.search.stations import attaching
from cranopt.solver.stages.feasibility import examine
from cranopt.strategies.formulating import from_origin

_SCREENING_STEPS = 10
_MANY_USERS = 30  # from which a plan with single links is taken as it is
_KEPT_ENTRIES = 2**21  # of the channels that one process keeps
_ALONE_S = 1.5  # of work in this process, before others are worth starting
_BATCH_S = 0.1


class Depth(IntEnum):
    """How much is found out about a draw."""

    OUTAGE = 0  # who is lost
    SCREENING = 1  # and the watts of a quick plan. It gives up on a draw that loses many
    PLAN = 2  # as `Pattern.solve` would serve it


class Outcomes(NamedTuple):
    """Each is (draws,)."""

    users: Floats
    lost: Floats
    total_w: Floats
    idle_w: Floats  # of the awake stations with no user

    @property
    def outage(self) -> float:
        return float(self.lost.sum() / max(self.users.sum(), 1))


class Item(NamedTuple):
    load: int
    awake: bytes
    depth: Depth
    draw: int


class Job:
    """Tries a set of stations on one draw of one of several distributions, the *loads*."""

    def __init__(self, loads: Sequence[Draws], service: Service, options: dict[str, Any]) -> None:
        self.loads = loads
        self.service = service
        self.options = options
        self._kept: dict[tuple[int, int], Network] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def __call__(self, item: Item) -> tuple[Item, tuple[float, ...]]:
        network = self.network(item.load, item.draw)
        awake = np.frombuffer(item.awake, bool)
        users = np.count_nonzero(self.service.rates_mbps(network))
        request = request_for(**self.options)
        if item.depth == Depth.PLAN:
            plan = self.service.plan(network, awake, request)
            lost = len(plan.rejected_users) if plan.found else users
            return item, (int(users), int(lost), watts(plan), math.nan)
        problem = self.service.problem(network, awake)
        served, total_w = _screened(problem, request, item.depth)
        asleep_w = problem.lowered.objective.constant_w
        return item, (int(users), int(users - served), total_w, asleep_w)

    def crashed(self, item: Item) -> None:
        raise CranoptError("a worker process died on a draw; it may have run out of memory")

    def network(self, load: int, draw: int) -> Network:
        if (network := self._kept.get((load, draw))) is None:
            network = self.loads[load](draw)
            if draw >= 0:  # the search comes back to its draws
                if len(self._kept) * network.channel.size > _KEPT_ENTRIES:
                    del self._kept[next(iter(self._kept))]
                self._kept[load, draw] = network
        return network


def _screened(problem: Problem, request: Request, depth: Depth) -> tuple[int, float]:
    """How many users are served, and for how many watts."""
    lowered, users = problem.lowered, len(problem.served)
    quick = replace(
        request,
        method=MM,
        backend=diagnosing(request),
        majorizer=request_for(majorizer="scaled").majorizer,
        max_iterations=_SCREENING_STEPS,
    )
    is_plain = not any(r.applies(problem, quick) for r in chain.REDUCTIONS if r is not crowds)
    is_plain &= problem.network is problem.origin.network
    is_plain &= problem.target_mbps is problem.origin.target_mbps
    if (
        is_plain
        and (users >= _MANY_USERS or lowered.count_caps)
        and not attaching.obstacle(lowered)
    ):
        single = attaching.to_all_stations(lowered)
        if single is not None and not single.excess:
            return users, single.total_w
    may_fit = not (is_plain and crowds.is_cellular(lowered))  # or it would have been attached
    if depth == Depth.SCREENING and may_fit and (plan := chain.plan_of(problem, quick)).found:
        return users, watts(plan)
    is_convex = is_plain and not (lowered.count_caps or lowered.rate_caps)
    if (
        depth == Depth.OUTAGE
        and is_convex
        and examine(lowered, quick.backend, quick.backend).convex
    ):
        return users, math.nan
    most = 3 + users // 10 if depth == Depth.SCREENING else math.inf
    kept = admission.shed(problem.origin, quick, most)
    if not kept.works:
        return 0, math.inf
    if depth == Depth.OUTAGE:
        return int(np.count_nonzero(kept.rates_mbps)), math.nan
    plan = chain.plan_of(from_origin(problem.origin._replace(target_mbps=kept.rates_mbps)), quick)
    return int(np.count_nonzero(kept.rates_mbps)) * plan.found, watts(plan)


Runner = Callable[[Sequence[Sequence[Item]]], Iterable[list[Any]]]


class Trials:
    """Remembers every outcome. No outcome depends on which process found it."""

    def __init__(self, job: Job, start_others: Callable[[], Runner | None], alone_s: float) -> None:
        self.job = job
        self._start_others: Callable[[], Runner | None] | None = start_others
        self._others: Runner | None = None
        self._alone_s = alone_s
        self._item_s = dict.fromkeys(Depth, _BATCH_S)
        self._known: dict[Item, tuple[float, ...]] = {}

    def __call__(
        self, load: int, sets: Sequence[Mask], draws: range, depth: Depth, deadline: Deadline
    ) -> list[Outcomes]:
        """For each set. The callback is told the last news while they run."""
        table = [[Item(load, awake.tobytes(), depth, draw) for draw in draws] for awake in sets]
        by_draw = (item for row in zip(*table, strict=True) for item in row)
        waiting = list(dict.fromkeys(item for item in by_draw if item not in self._known))
        for results in self._results(waiting):
            self._known.update(results)
            deadline.has_passed()
        return [Outcomes(*np.array([self._known[item] for item in row]).T) for row in table]

    def _results(self, waiting: list[Item]) -> Iterator[list[Any]]:
        from cranopt._base.workers.jobs import run_batch

        while waiting:
            depth = waiting[0].depth
            if self._alone_s <= 0 and self._start_others is not None:
                self._others, self._start_others = self._start_others(), None
            size = max(min(int(_BATCH_S / self._item_s[depth]), len(waiting) // 4), 1)
            started = time.monotonic()
            if self._others is None:
                batch, waiting = waiting[:size], waiting[size:]
                yield run_batch(self.job, batch)
                self._alone_s -= min(time.monotonic() - started, 5 * _BATCH_S)  # it may compile
            else:
                batch, waiting = waiting, []
                yield from self._others(
                    [batch[at : at + size] for at in range(0, len(batch), size)]
                )
            self._item_s[depth] = (time.monotonic() - started) / len(batch) + 1e-6


@contextmanager
def trials_of(job: Job, workers: int | None, scheduler: Any) -> Iterator[Trials]:
    """By default other processes start only once the work is seen to be long, and if they can."""
    from cranopt._base.workers import cluster, local
    from cranopt._base.workers.jobs import pack
    from cranopt.files.saved.digests.fingerprint import Fingerprinter

    cores = local.checked_workers(workers, scheduler)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connected(scheduler))

        def packed() -> bytes:
            digest = Fingerprinter()
            sources = [load.source for load in job.loads if callable(load.source)]
            digest((sources, job.service, job.options))
            return pack(job, digest.own_modules)

        def start_others() -> Runner | None:
            if client is not None:
                sent = packed()
                return lambda batches: cluster.on_cluster(job, sent, batches, client)
            if cores == 1:
                return None
            try:
                pool = stack.enter_context(closing(local.Cores(job, packed(), cores)))
                pool.start()
            except CranoptError:
                if workers is not None:
                    raise
                return None
            return pool

        yield Trials(job, start_others, _ALONE_S * (workers is None and client is None))
