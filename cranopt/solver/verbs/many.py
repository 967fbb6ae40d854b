"""`solve_many`: one problem on many channels."""

import inspect
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cranopt import _jit
from cranopt._base.arrays import Complexes, Floats, Mask, numeric
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.errors import InputError, unknown_name
from cranopt._base.stop import Stop
from cranopt.ir.problem import Problem
from cranopt.ir.quantities import PROMISE
from cranopt.ir.radio import rates_for
from cranopt.model.network import Network
from cranopt.solver import pipeline, refusals
from cranopt.solver.plan import Plan, Status
from cranopt.solver.polishing import is_settled_at_once, native
from cranopt.solver.request import OPTIONS, Request, checked_user_outages, request_for
from cranopt.solver.run import FirstStep, NoPlan
from cranopt.solver.verbs.solving import problem_for, solve
from cranopt.strategies.formulating import targets_mbps
from cranopt.strategies.swapping import ignores_channel, on_channel

if TYPE_CHECKING:
    from cranopt.backends.duality.drops import DropSolver

_OWN = "sinr_db", "strategy", "power"  # the options that state the problem
_MOST_TOGETHER = 2**14  # coefficients in a batch of channels, which then stays in the cache


@dataclass(frozen=True, eq=False, repr=False)
class Plans(Sequence[Plan]):
    """A plan for each drop. `plans[7]` is a `Plan`, and the arrays have a first axis for the drop.

    Attributes:
        found: (drops,) whether each has a verified plan. If not, its figures are NaN, none of its
            stations is active, and its plan's `message` says why.
        total_power_w, beamformers, transmit_w, rates_mbps, active: as in a plan.
    """

    found: Mask
    total_power_w: Floats
    beamformers: Complexes
    transmit_w: Floats
    rates_mbps: Floats
    active: Mask
    _plan: Callable[["Plans", int], Plan]
    _kept: dict[int, Plan] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(drop := range(len(self))[index], range):
            return [self[each] for each in drop]
        return self._kept.get(drop) or self._plan(self, drop)

    def __repr__(self) -> str:
        mean = (
            f", {self.total_power_w[self.found].mean():.4g} W on average"
            if self.found.any()
            else ""
        )
        return f"Plans({self.found.sum():,} of {len(self):,} found{mean})"


def solve_many(
    network: Network | Problem,
    channels: ArrayLike,
    rate_mbps: ArrayLike | None = None,
    *,
    warm_start: Plan | Sequence[Plan] | None = None,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Plans:
    """Solve one problem on each of many channels.

    Convex problems under data sharing, in which no station or link costs anything by being on, are
    solved and verified thousands at a time. Others are solved one by one, as `solve` would.

    Args:
        network: gives all but the channel, its candidates too. It may be a `Problem`.
        channels: (drops, users, antennas), each drop like `network.channel`. `plans[7]` reads its
            channel from this array, so leave it unchanged.
        warm_start: one plan for all drops, or one for each.
        progress: called with the share of the drops that is done; returning True leaves the rest
            unsolved. Without it, a long run shows a bar on a terminal.
        options: those of `solve`. The seed and a time limit are for each drop.

    A drop that cannot be solved, or whose channel is not finite, gets a plan that says so.
    """
    for name in options.keys() - inspect.signature(solve).parameters.keys():
        raise unknown_name("option", name, list(inspect.signature(solve).parameters)[2:])
    sinr_db, strategy, power = (options.pop(name, None) for name in _OWN)
    problem = problem_for(network, targets_mbps(network, rate_mbps, sinr_db), strategy, power)
    request = request_for(**{name: options[name] for name in OPTIONS if name in options})
    outage = options.get("outage")
    outages = None if outage is None else checked_user_outages(outage, problem.network.users)
    request = replace(request, admit=options.get("admit", False), outage=outages)
    refusals.require_support(problem, request)
    drops = _Drops(problem, _checked(channels, problem.origin.network), request)
    start_of = _starts(warm_start, problem, len(drops.channels))
    plans = drops.blank()
    with _reporting(progress, len(plans)) as is_over:
        with closing(drops.together(plans)) as batches:
            for _ in batches:
                if is_over(int(plans.found.sum())):
                    return plans
        done = int(plans.found.sum())
        for drop in np.flatnonzero(~plans.found).tolist():
            _keep(plans, drop, drops.alone(drop, start_of(drop), lambda _: is_over(done), options))
            if is_over(done := done + 1):
                break
    return plans


class _Drops:
    def __init__(self, problem: Problem, channels: NDArray[Any], request: Request) -> None:
        self.channels = channels
        self._problem = problem
        self._request = request

    def blank(self) -> Plans:
        network, drops = self._problem.network, len(self.channels)
        beams = int(network.ports.sum()), len(self._problem.lowered.links)
        subbands = [network.subbands] if network.subbands else []
        return Plans(
            found=np.zeros(drops, bool),
            total_power_w=np.full(drops, np.nan),
            beamformers=np.full((drops, *beams, *subbands), np.nan, complex),
            transmit_w=np.full((drops, network.stations), np.nan),
            rates_mbps=np.full((drops, network.users), np.nan),
            active=np.zeros((drops, network.stations), bool),
            _plan=self._from_beams,
        )

    def alone(
        self, drop: int, start: Plan | None, progress: Callable[[Progress], object], options: Any
    ) -> Plan:
        try:
            return solve(self._on(drop), warm_start=start, progress=progress, **options)
        except InputError as error:
            return self._failed(f"drop {drop}: {error}", Stop.SOLVER_FAILED)

    def together(self, plans: Plans) -> Generator[None, None, None]:
        """Fill in those that one convex solve settles, on every core. It yields between batches."""
        if not self._is_one_step():
            return
        from cranopt._jit import threads
        from cranopt.backends.duality.drops import DropSolver

        lowered = self._problem.lowered
        made = partial(DropSolver, lowered.constraints, lowered.bound.first.beam_weights)
        solver = made()
        size = min(solver.brief, _MOST_TOGETHER // lowered.channel.size)
        firsts = range(0, len(plans), size) if size else range(0)
        count = min(threads.count(), len(firsts))

        def job(place: int, _: object) -> Iterator[None]:
            own = made() if place else solver
            for first in firsts[place::count]:
                with np.errstate(all="ignore"):
                    self._solve(own, plans, slice(first, first + size))
                yield

        yield from threads.side_by_side([partial(job, at) for at in range(count)], lambda: False)

    def _is_one_step(self) -> bool:
        """On any channel."""
        origin, lowered, request = self._problem.origin, self._problem.lowered, self._request
        network = origin.network
        is_known = network.channel.ndim == 2 and network.error_variance is None
        is_native = type(request.backend) is type(native()) and _jit.is_enabled()
        is_native &= request.outage is None
        if not (is_known and is_native and ignores_channel(origin)):
            return False
        has_rows = len(lowered.constraints.caps) or lowered.rate_caps or lowered.settled.excluded
        return is_settled_at_once(lowered) and not has_rows and lowered.constraints.users > 0

    def _solve(self, solver: "DropSolver", plans: Plans, some: slice) -> None:
        """What the kernel finds is verified as any plan is, from the beams in plain NumPy."""
        lowered = self._problem.lowered
        constraints, network = lowered.constraints, lowered.network
        channels = np.array(self.channels[some], complex, order="C")
        channels *= 1 / np.sqrt(network.noise_w[:, None])
        is_sound = (abs(channels.view(float)) < 1e15).all((1, 2))
        channels[~is_sound] = 0
        coefficients, is_solved = solver(channels[:, lowered.served])
        beams = np.zeros((len(channels), constraints.antennas, network.users), complex)
        beams[:, constraints.entry_antenna, lowered.served[constraints.entry_user]] = coefficients
        heard = _squared(channels @ beams)
        own = np.arange(network.users)
        wanted = heard[:, own, own]
        heard[:, own, own] = 0
        sinr = wanted / (heard.sum(2) + 1)
        starts = network.ports.cumsum() - network.ports
        transmit_w = np.add.reduceat(_squared(beams).sum(2), starts, axis=1)
        is_met = (sinr >= lowered.needed_sinr * (1 - PROMISE)).all(1)
        is_met &= (transmit_w <= constraints.max_power_w * (1 + PROMISE)).all(1)
        good = np.flatnonzero(is_solved & is_sound & is_met)
        drops = some.start + good
        plans.found[drops] = True
        plans.beamformers[drops] = beams[good]
        plans.transmit_w[drops] = transmit_w[good]
        plans.rates_mbps[drops] = rates_for(network, sinr[good])
        plans.active[drops] = (transmit_w[good] > 0) | lowered.settled.anchored
        objective = lowered.objective
        plans.total_power_w[drops] = objective.constant_w + transmit_w[good] @ objective.loads.slope

    def _on(self, drop: int) -> Problem:
        network = self._problem.origin.network
        return on_channel(self._problem, network.replace(channel=self.channels[drop]))

    def _from_beams(self, plans: Plans, drop: int) -> Plan:
        if not plans.found[drop]:
            return self._failed(f"the run was ended before drop {drop}", Stop.CALLBACK)
        problem = self._on(drop)
        request = replace(self._request, deadline=Deadline())
        point = problem.constraints.point(plans.beamformers[drop][:, problem.served])
        run = pipeline.started(problem.lowered, request, ())
        run = run._replace(convex=problem.lowered, first=FirstStep(point, request.backend))
        return pipeline.finished(problem, run, pipeline.STAGES[1:], ())

    def _failed(self, message: str, stop: Stop) -> Plan:
        """It holds the network that was given, since the drop may have none."""
        request = replace(self._request, deadline=Deadline())
        run = pipeline.started(self._problem.lowered, request, ())
        run = run._replace(no_plan=NoPlan(Status.FAILED, stop, message))
        return pipeline.finished(self._problem, run, (), ())


def _keep(plans: Plans, drop: int, plan: Plan) -> None:
    plans._kept[drop] = plan
    plans.found[drop] = plan.found
    for name in ("total_power_w", "beamformers", "transmit_w", "rates_mbps", "active") * plan.found:
        getattr(plans, name)[drop] = getattr(plan, name)


def _squared(values: NDArray[Any]) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def _checked(channels: ArrayLike, network: Network) -> NDArray[Any]:
    if network.statistics is not None:
        raise InputError(
            f"solve_many is not built for a network {network.statistics}, which has no channel "
            "to swap; use a study"
        )
    given = numeric("channels", channels, "iufc")
    if given.shape[1:] != network.channel.shape:
        wanted = ", ".join(map(str, network.channel.shape))
        raise InputError(
            f"channels has shape {given.shape}; it must be (drops, {wanted}), with each drop like "
            "the network's channel"
        )
    return given


def _starts(
    given: Plan | Sequence[Plan] | None, problem: Problem, drops: int
) -> Callable[[int], Plan | None]:
    if not isinstance(given, Sequence):
        if given is not None:
            refusals.check_warm_start(given, problem)
        return lambda _: given
    if len(given) != drops:
        raise InputError(f"warm_start has {len(given)} plans for {drops} drops")
    return given.__getitem__


@contextmanager
def _reporting(
    progress: Callable[[Progress], object] | None, drops: int
) -> Iterator[Callable[[int], bool]]:
    """A function that is told how many drops are done, and says whether to stop."""
    if progress is not None or not sys.stderr.isatty():
        deadline = request_for(progress=progress).deadline
        yield lambda done: deadline.report(Progress("drops", done / max(drops, 1)))
        return
    from tqdm import tqdm

    with tqdm(total=drops, unit="drop", delay=2, leave=False) as bar:

        def shown(done: int) -> bool:
            bar.update(done - bar.n)
            return False

        yield shown
