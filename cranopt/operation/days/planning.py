"""`day`: check the request, and hand it to the planner for a network or for an area."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from cranopt._base.deadline import Progress
from cranopt._base.errors import InputError, unknown_name
from cranopt.files.limits import PathLike
from cranopt.ir import Problem
from cranopt.ir.uplink import Uplink, checked_uplink
from cranopt.model.network import Network
from cranopt.model.traffic import Traffic
from cranopt.operation.days import areas, networks
from cranopt.operation.days.result import Day
from cranopt.operation.days.resuming import Kept
from cranopt.operation.days.rules import Reporter, Rules
from cranopt.operation.patterns.planning import OUTAGE, Asked
from cranopt.operation.patterns.serving import Service
from cranopt.scenarios import Area
from cranopt.solver.refusals import require_fixed_rates
from cranopt.solver.request import OPTIONS, request_for
from cranopt.solver.verbs.solving import problem_for
from cranopt.strategies import Strategy
from cranopt.strategies.power_choice import PowerChoice


def day(
    network: Network | Problem | Area,
    rate_mbps: ArrayLike | None = None,
    traffic: Traffic | str = "earth",
    *,
    switch_wh: float = 0.0,
    min_dwell_h: float = 0.0,
    minimize: str | None = None,
    strategy: Strategy | str | None = None,
    power: PowerChoice = None,
    admit: bool = False,
    outage: float | None = None,
    pinned: ArrayLike | Sequence[str] | None = None,
    max_loss_db: float | None = None,
    uplink: Uplink | None = None,
    levels: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    resume: PathLike | None = None,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Day:
    """Find which stations sleep at which hours, over a day or a week that repeats.

    Args:
        network: an `Area`, whose number of users follows the traffic. Or a `Network` or `Problem`,
            whose users stay while their rates follow it.
        rate_mbps: each user's target, which for a network is that at the peak.
        traffic: a `Traffic`, such as `load_traffic` gives, or "earth".
        switch_wh: what it costs each time that a station wakes or falls asleep.
        min_dwell_h: the least time for which a station then stays so.
        minimize: "energy", "price" or "co2". By default the first of the last two that the traffic
            has, or else energy.
        strategy, power: as for `solve`.
        admit: for a network, as for `solve`.
        outage, pinned, max_loss_db, workers, scheduler: for an area, as for `sleep_pattern`.
        uplink: what each user must be able to send in every slot, whatever the traffic.
        levels: for an area, the loads to which the slots are rounded up. By default 6.
        resume: a folder in which finished loads are kept, and from which a second run goes on.
            A load is finished once it has a plan or a promise, even if a time limit cut its search.
        progress: called with a `Progress` of stage "slots" or "schedule". Returning True raises
            `KeyboardInterrupt`, since part of a day is no result.
        options: `solve`'s method, backend, majorizer, seed, effort and max_iterations, and a
            time_limit_s for the whole run.

    A slot that cannot be served gives a day that is not `found`, and no exception.
    """
    for name in options.keys() - OPTIONS:
        raise unknown_name("option", name, OPTIONS)
    request_for(**options, progress=progress)
    reporter = Reporter(options.pop("time_limit_s", None), progress)
    rules = Rules.checked(traffic, switch_wh, min_dwell_h, minimize)
    promise = {"outage": outage, "pinned": pinned, "max_loss_db": max_loss_db, "levels": levels}
    processes = {"workers": workers, "scheduler": scheduler}
    if isinstance(network, Area):
        if admit or rate_mbps is None:
            raise InputError("a day on an area takes rate_mbps, and an outage in place of admit")
        kept = Kept(resume, (network, rate_mbps, strategy, power, promise, uplink, options))
        ask = partial(
            Asked.checked,
            service=Service.checked(rate_mbps, strategy, power, max_loss_db, uplink),
            power=power,
            outage=OUTAGE if outage is None else outage,
            pinned=pinned,
            options=options,
        )
        return areas.planned(network, ask, levels, processes, rules, reporter, kept)
    for name in (name for name, value in (promise | processes).items() if value is not None):
        raise InputError(f"{name} is for a day on an Area, and not for a network's listed users")
    origin = problem_for(network, rate_mbps, strategy, power).origin
    if uplink is not None:
        if origin.uplink is not None:
            raise InputError("the problem has its uplink already; give only one")
        origin = origin._replace(uplink=checked_uplink(uplink, origin.network))
    require_fixed_rates(origin, "day")
    kept = Kept(resume, (tuple(origin), admit, options))
    return networks.planned(origin, admit, options, rules, reporter, kept)
