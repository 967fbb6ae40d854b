"""`sleep_pattern`: check the request, choose the stations, and test the promise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Mask, frozen, numeric, scalar
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.errors import InputError, unknown_name
from cranopt._base.stop import Stop
from cranopt.operation.patterns import validating
from cranopt.operation.patterns.choosing import Chooser
from cranopt.operation.patterns.draws import Draws, Source
from cranopt.operation.patterns.promise import fewest_draws
from cranopt.operation.patterns.result import Pattern
from cranopt.operation.patterns.serving import Service
from cranopt.operation.patterns.trials import Job, Trials, trials_of
from cranopt.solver import refusals, report
from cranopt.solver.request import OPTIONS, Request, checked_outage, request_for
from cranopt.strategies import BUILT_IN, Strategy, power_choice
from cranopt.strategies.formulating import resolve
from cranopt.strategies.power_choice import PowerChoice

# The chances of a false promise, for each set that is tried in turn. With the spare one, which a
# schedule shares among the sets that it borrows from other loads, they add up to 5%.
_RISKS, SPARE_RISK = (0.028, 0.008, 0.004, 0.002, 0.003), 0.005
_PLAN_EFFORT = 0.1  # of each draw's own plan
_SEARCH_SHARE = 0.45  # of the time left
_REFERENCE_DRAWS = 200


def sleep_pattern(
    draw: Source,
    rate_mbps: ArrayLike,
    *,
    outage: float = 0.01,
    strategy: Strategy | str | None = None,
    power: PowerChoice = None,
    pinned: ArrayLike | Sequence[str] | None = None,
    max_loss_db: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Pattern:
    """Choose the stations that stay awake, for the least mean power within a promise on outage.

    Args:
        draw: an `Area`, a function from a seed to a `Network`, or a list of networks. The stations
            stay the same, and the users and the channel are free.
        rate_mbps: what each user needs.
        outage: the share of users that may go without it. The promise holds with a confidence of
            95%, and takes about 5 / outage draws or more.
        strategy, power: as for `solve`. A strategy function brings your constraints and costs.
        pinned: stations that stay awake: a mask, their numbers, or names of stations or sites.
        max_loss_db: a user also counts as not served if its best awake station is weaker.
        workers, scheduler: as in `studies.run`. They do not change the result.
        progress: called with a `Progress` as the run goes; returning True ends it early.
        options: `effort`, `seed` and `time_limit_s` for the whole run, and `solve`'s `method`,
            `backend`, `majorizer` and `max_iterations` for the plans that give the mean power.

    A promise that cannot be kept gives a pattern that is not `found`, and no exception.
    """
    asked = Asked.checked([draw], rate_mbps, outage, strategy, power, pinned, max_loss_db, options)
    deadline = request_for(**options, progress=progress).deadline
    with trials_of(asked.job, workers, scheduler) as trials:
        return asked.pattern(trials, 0, deadline)


@dataclass(frozen=True)
class Asked:
    """A request for a pattern at each of several loads, checked."""

    job: Job
    request: Request
    outage: float
    pinned: Mask
    described: dict[str, Any]  # the fields that all its patterns share

    @classmethod
    def checked(
        cls,
        sources: Sequence[Source],
        rate_mbps: ArrayLike,
        outage: float,
        strategy: Strategy | str | None,
        power: PowerChoice,
        pinned: ArrayLike | Sequence[str] | None,
        max_loss_db: float | None,
        options: dict[str, Any],
    ) -> "Asked":
        for name in options.keys() - OPTIONS:
            raise unknown_name("option", name, OPTIONS)
        request = request_for(**options)
        outage = checked_outage(outage)
        rates = frozen(np.array(numeric("rate_mbps", rate_mbps), float, ndmin=1))
        loss_db = None if max_loss_db is None else scalar("max_loss_db", max_loss_db, "any")
        service = Service(
            rates, resolve(strategy or "data-sharing"), power_choice.resolve(power), loss_db
        )
        needed = fewest_draws(outage, _RISKS[0])
        count = len(sources)
        loads = [Draws(each, request.seed * count + at, needed) for at, each in enumerate(sources)]
        problem = service.unrestricted(loads[0].first)
        refusals.require_support(problem, request)
        if not rates.any():
            raise InputError("rate_mbps is zero, so no station is needed")
        stations = _stations(sources[0], loads[0])
        held = _checked_pins(pinned, stations) | problem.lowered.settled.anchored
        described = stations | {
            "promised_outage": outage,
            "rate_mbps": rates,
            "max_loss_db": loss_db,
            "strategy": _strategy_name(service.strategy),
            "power_model": power_choice.name_of(power),
            "pinned": frozen(held),
            "seed": request.seed,
            "service": service,
        }
        each = options | {"effort": _PLAN_EFFORT, "time_limit_s": None}
        return cls(Job(loads, service, each), request, outage, held, described)

    def pattern(
        self,
        trials: Trials,
        load: int,
        whole: Deadline,
        earlier: Sequence[Mask] = (),
        share: float = 1.0,
    ) -> Pattern:
        """The first set of the search's ladder whose promise holds.

        It aims at that `share` of the time left. Only the promise may take more.
        """
        deadline = whole.part(share)
        deadline.enter("search")
        searching = deadline.part(_SEARCH_SHARE)
        chooser = Chooser(
            trials, load, self.outage, self.pinned, earlier, self.request.effort, searching
        )
        ladder = chooser.ladder()
        if searching.stop and len(ladder) > 2:  # a safer set takes fewer draws
            ladder = ladder[1:]
        risks = [*_RISKS[: len(ladder) - 1], sum(_RISKS[len(ladder) - 1 :])]
        for awake, risk in zip(ladder, risks, strict=True):
            promise = validating.promise(trials, load, awake, self.outage, risk, whole)
            if promise.bound <= self.outage or whole.has_passed():
                break
        return self.measured(trials, load, awake, promise, deadline, searching.stop)

    def measured(
        self,
        trials: Trials,
        load: int,
        awake: Mask,
        promise: validating.Promise,
        deadline: Deadline,
        stop: Stop | None = None,
    ) -> Pattern:
        """With its mean power, and the figures of all stations awake."""
        everyone = np.ones_like(awake)
        effort = self.request.effort
        mean_w, error_w = validating.mean_power_w(trials, load, awake, effort, deadline)
        all_awake_w, _ = validating.mean_power_w(trials, load, everyone, effort, deadline)
        draws = promise.draws if awake.all() else min(promise.draws, _REFERENCE_DRAWS)
        all_awake = validating.outage_of(trials, load, everyone, draws, deadline)
        found = promise.bound <= self.outage
        stop = deadline.stop or stop
        return Pattern(
            found=found,
            message="" if found else _why_not(promise, self.outage, bool(awake.all()), stop),
            stop_reason=stop or (Stop.BUDGET if found else Stop.NOT_FOUND),
            active=frozen(awake.copy()),
            mean_power_w=mean_w,
            mean_power_error_w=error_w,
            outage=promise.outage,
            outage_bound=promise.bound,
            draws=promise.draws,
            all_awake_power_w=all_awake_w,
            all_awake_outage=all_awake,
            versions=report.versions(self.request.backend.name),
            **self.described,
        )


def _why_not(promise: validating.Promise, outage: float, is_all: bool, stop: Stop | None) -> str:
    reached = f"the outage is {promise.outage:.2%} on {promise.draws:,} draws"
    if stop is not None:
        bound = f"and at most {promise.bound:.2%}"
        return f"the run ended before the promise was settled: {reached}, {bound}"
    verdict = "above" if promise.outage > outage else f"with a bound of {promise.bound:.2%}, above"
    missed = f"{reached}, {verdict} the {outage:.2%} asked for"
    if not is_all:
        return missed
    return (
        f"even with all stations awake {missed}. If fewer users do not help, coverage is the "
        "limit: check the transmit power, and on mean gains the users' pilot power"
    )


def _strategy_name(strategy: Strategy) -> str:
    if BUILT_IN.get(getattr(strategy, "name", "")) is strategy:
        return str(getattr(strategy, "name", ""))
    return f"function {getattr(strategy, '__name__', type(strategy).__name__)}"


def _stations(source: Source, draws: Draws) -> dict[str, Any]:
    """Their identifiers and coordinates, of which an area has more than a network."""
    names = draws.first.station_names or tuple(map(str, range(draws.first.stations)))
    known = {"station_names": names, "site_names": names, "latitude": None, "longitude": None}
    known["azimuth_deg"] = None
    return {name: getattr(source, name, default) for name, default in known.items()}


def _checked_pins(pinned: Any, stations: dict[str, Any]) -> Mask:
    names, sites = np.array(stations["station_names"]), np.array(stations["site_names"])
    given = np.asarray([] if pinned is None else pinned).ravel()
    if given.dtype == bool and given.shape == names.shape:
        return np.array(given)
    held = np.zeros(len(names), bool)
    for each in given.tolist():
        if isinstance(each, str):
            if not (named := (names == each) | (sites == each)).any():
                raise InputError(f"pinned has {each!r:.40}, which names no station and no site")
            held |= named
        elif type(each) is int and 0 <= each < len(names):
            held[each] = True
        else:
            raise InputError(
                f"pinned has {each!r:.40}; give a mask of the {len(names)} stations, their numbers "
                "from 0, or their names"
            )
    return held
