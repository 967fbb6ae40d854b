"""`sleep_pattern`: check the request, choose the stations, and test the promise."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Mask, frozen
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.errors import InputError, counted, unknown_name
from cranopt._base.stop import Stop
from cranopt.ir.quantities import shown
from cranopt.ir.uplink import Uplink
from cranopt.operation.patterns import choosing
from cranopt.operation.patterns.draws import Draws, Source
from cranopt.operation.patterns.promise import Promise, Sample, fewest_draws
from cranopt.operation.patterns.result import Pattern
from cranopt.operation.patterns.serving import Service
from cranopt.operation.patterns.trials import Job, Trials, trials_of
from cranopt.scenarios.path_loss import model_named
from cranopt.solver import refusals, report
from cranopt.solver.request import OPTIONS, Request, checked_outage, request_for
from cranopt.strategies import BUILT_IN, Strategy, power_choice
from cranopt.strategies.power_choice import PowerChoice

OUTAGE = 0.01
# The chances of a false promise, for each set that is tried in turn. With the spare one, which a
# schedule shares among the sets that it borrows from other loads, they add up to 5%.
_RISKS = 0.028, 0.008, 0.004, 0.002, 0.003
SPARE_RISK = 0.005
_SEARCH_SHARE = 0.45  # of the time left
_REFERENCE_DRAWS = 200


def sleep_pattern(
    draw: Source,
    rate_mbps: ArrayLike,
    *,
    outage: float = OUTAGE,
    strategy: Strategy | str | None = None,
    power: PowerChoice = None,
    pinned: ArrayLike | Sequence[str] | None = None,
    max_loss_db: float | None = None,
    uplink: Uplink | None = None,
    max_users: int | None = None,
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
        uplink: a user also counts as not served if the awake stations cannot hear it at this rate.
        max_users: the most that any draw of a function or a list can have. Without it the promise
            assumes that none has more than the largest that was seen, and `message` says so.
        workers, scheduler: as in `studies.run`. They do not change the result.
        progress: called with a `Progress` as the run goes; returning True ends it early.
        options: `effort`, `seed` and `time_limit_s` for the whole run, and `solve`'s `method`,
            `backend`, `majorizer` and `max_iterations` for the plans that give the mean power.

    A promise that cannot be kept gives a pattern that is not `found`, and no exception.
    """
    service = Service.checked(rate_mbps, strategy, power, max_loss_db, uplink)
    asked = Asked.checked([draw], service, power, outage, pinned, options, max_users)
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
        service: Service,
        power: PowerChoice,
        outage: float,
        pinned: ArrayLike | Sequence[str] | None,
        options: dict[str, Any],
        max_users: int | None = None,
    ) -> "Asked":
        for name in options.keys() - OPTIONS:
            raise unknown_name("option", name, OPTIONS)
        request = request_for(**options)
        outage = checked_outage(outage)
        needed = fewest_draws(outage, _RISKS[0])
        loads = [
            Draws(source, request.seed * len(sources) + at, needed, max_users)
            for at, source in enumerate(sources)
        ]
        problem = service.unrestricted(loads[0].first)
        refusals.require_fixed_rates(problem.origin, "a sleep pattern")
        refusals.require_support(problem, request)
        if problem.origin.uplink is not None and service.uplink is None:
            raise InputError(
                "a pattern is not built for a strategy that states an uplink; give that as uplink="
            )
        if not service.rate_mbps.any():
            raise InputError("rate_mbps is zero, so no station is needed")
        stations = _stations(sources[0], loads[0])
        held = _checked_pins(pinned, stations) | problem.lowered.settled.anchored
        described = stations | {
            "promised_outage": outage,
            "assumptions": _assumptions(loads[0], service),
            "rate_mbps": service.rate_mbps,
            "max_loss_db": service.max_loss_db,
            "uplink": service.uplink,
            "strategy": _strategy_name(service.strategy),
            "power_model": power_choice.name_of(power),
            "pinned": frozen(held),
            "seed": request.seed,
            "service": service,
        }
        each = options | {"time_limit_s": None}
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
        ladder = choosing.ladder(
            trials, load, self.outage, self.pinned, earlier, self.request.effort, searching
        )
        risks = [*_RISKS[: len(ladder) - 1], sum(_RISKS[len(ladder) - 1 :])]
        sample = Sample(trials, load)
        for awake, risk in zip(ladder, risks, strict=True):
            promise = sample.promise(awake, self.outage, risk, whole)
            if promise.bound <= self.outage or whole.has_passed():
                break
        return self.measured(sample, awake, promise, deadline, searching.stop)

    def measured(
        self,
        sample: Sample,
        awake: Mask,
        promise: Promise,
        deadline: Deadline,
        stop: Stop | None = None,
    ) -> Pattern:
        """With its mean power, and the figures of all stations awake."""
        everyone = np.ones_like(awake)
        mean_w, error_w = sample.mean_power_w(awake, self.request.effort, deadline)
        all_awake_w, _ = sample.mean_power_w(everyone, self.request.effort, deadline)
        all_awake_outage = promise.outage
        if not awake.all():
            count = min(promise.draws, _REFERENCE_DRAWS)
            all_awake_outage = sample.all_awake_outage(awake, count, deadline)
        stop = deadline.stop or stop
        if promise.bound > self.outage:
            cause = _why_not(promise, self.outage, bool(awake.all()), stop)
        elif math.isnan(mean_w + all_awake_w + all_awake_outage):
            cause = "the outage is within the promise, but the run ended before all was measured"
        else:
            cause = ""
        return Pattern(
            found=not cause,
            message=cause or self._caveat(sample),
            stop_reason=stop or (Stop.NOT_FOUND if cause else Stop.BUDGET),
            active=frozen(awake.copy()),
            mean_power_w=mean_w,
            mean_power_error_w=error_w,
            outage=promise.outage,
            outage_bound=promise.bound,
            draws=promise.draws,
            all_awake_power_w=all_awake_w,
            all_awake_outage=all_awake_outage,
            versions=report.versions(self.request.backend.name),
            **self.described,
        )

    def _caveat(self, sample: Sample) -> str:
        draws = self.job.loads[0]
        has_own_rates = len(self.job.service.rate_mbps) > 1  # which fixes the number of users
        if draws.area is not None or draws.max_users or has_own_rates:
            return ""
        return (
            f"the promise assumes that no draw has more than {counted(sample.limit, 'user')}, the "
            "most that were seen; give the true limit as max_users"
        )


def _why_not(promise: Promise, outage: float, is_all: bool, stop: Stop | None) -> str:
    reached = f"the outage is {promise.outage:.2%} on {counted(promise.draws, 'draw')}"
    if stop is not None and not promise.ran_out:
        figures = f": {reached}, and at most {promise.bound:.2%}" if promise.draws else ""
        return f"the run ended before the promise was settled{figures}"
    if promise.ran_out and not promise.outage > outage:
        return (
            f"there are too few networks for this promise. Taken in proportion to their users they "
            f"give {counted(promise.draws, 'fresh draw')}, and a bound of {promise.bound:.2%}"
        )
    verdict = "above" if promise.outage > outage else f"with a bound of {promise.bound:.2%}, above"
    missed = f"{reached}, {verdict} the {outage:.2%} asked for"
    if not is_all:
        return missed
    return (
        f"even with all stations awake {missed}. If fewer users do not help, coverage is the "
        "limit: check the transmit power, and on mean gains the users' pilot power"
    )


def _assumptions(draws: Draws, service: Service) -> tuple[str, ...]:
    """Those that most often make a promise too hopeful."""
    found = []
    if draws.area is not None:
        found.append(_whereabouts(draws.area.arguments))
    if (uplink := service.uplink) is not None:
        found.append(
            f"an uplink of {shown(uplink.rate_mbps)} Mbit/s from {shown(uplink.max_power_w)} W"
        )
    if service.max_loss_db is not None:
        found.append(f"a path loss of at most {service.max_loss_db:g} dB")
    elif uplink is None:
        found.append("no limit on path loss")
    if draws.first.channel_model != "known":
        found.append("rates are means over the fading")
    return tuple(found)


def _whereabouts(area: Mapping[str, Any]) -> str:
    if "gain" in area:
        return "users on the radio map's points"
    if model_named(area["path_loss"]).indoors:
        return "users and stations in one building"
    if not (indoor := area["indoor_share"]):
        return "all users outdoors"
    if coated := area["high_loss_share"]:
        return f"{indoor:.0%} of users indoors, {coated:.0%} of them behind coated glass"
    return f"{indoor:.0%} of users indoors"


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
    names = np.array(stations["station_names"])
    sites = np.array(stations["site_names"])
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
