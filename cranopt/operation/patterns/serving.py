"""One network under a pattern: these stations are awake, and no others."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt import majorizers
from cranopt._base.arrays import Floats, Mask, frozen, numeric, scalar
from cranopt._base.errors import named
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.ir.quantities import Cap, Field, Quantity
from cranopt.ir.radio import sinr_for
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.model.statistics import MeanGains
from cranopt.solver import refusals
from cranopt.solver.infeasibility.scaling import diagnosing
from cranopt.solver.plan import Plan
from cranopt.solver.reductions import admission, attempts, chain, crowds, tuning
from cranopt.solver.reductions.base import watts
from cranopt.solver.request import MM, Request
from cranopt.solver.search.stations import attaching
from cranopt.solver.stages.feasibility import examine
from cranopt.strategies import Strategy, power_choice
from cranopt.strategies.formulating import checked_rates, from_origin, resolve
from cranopt.strategies.power_choice import PowerChoice

# Under local precoders a user keeps its strongest awake stations, with about this many antennas.
_ANTENNAS = 128
_FEWEST_STATIONS, _MOST_STATIONS = 8, 32
_SCREENING_STEPS = 10
_MANY_USERS = 30  # from which a plan with single links is taken as it is


class Service(NamedTuple):
    """What every user is owed, and what that costs."""

    rate_mbps: Floats
    strategy: Strategy
    power: PowerModel
    max_loss_db: float | None

    @classmethod
    def checked(
        cls,
        rate_mbps: ArrayLike,
        strategy: Strategy | str | None,
        power: PowerChoice,
        max_loss_db: float | None,
    ) -> "Service":
        return cls(
            frozen(np.array(numeric("rate_mbps", rate_mbps), float, ndmin=1)),
            resolve(strategy or "data-sharing"),
            power_choice.resolve(power),
            None if max_loss_db is None else scalar("max_loss_db", max_loss_db, "any"),
        )

    def rates_mbps(self, network: Network) -> Floats:
        return checked_rates(network, self.rate_mbps)

    def hears(self, network: Network) -> Mask:
        """(users, stations) mask of the pairs within `max_loss_db`."""
        if self.max_loss_db is None:
            return np.ones_like(network.candidates)
        return _mean_gain(network) >= 10 ** (-self.max_loss_db / 10)

    def unrestricted(self, network: Network) -> Problem:
        return from_origin(Origin(self.strategy, network, self.rates_mbps(network), self.power))

    def wake_w(self, network: Network) -> Floats:
        """(stations,) about what each costs by being awake."""
        objective = self.unrestricted(network).lowered.objective
        return objective.switching_w(np.zeros(network.stations, bool))

    def full_load_w(self, network: Network) -> Floats:
        """(stations,) what each draws for sending at its limit, beyond being awake."""
        lowered = self.unrestricted(network).lowered
        loads = lowered.objective.loads
        sent_w = np.zeros(len(loads.slope))
        sent_w[: network.stations] = lowered.constraints.max_power_w
        return np.asarray(loads.watts(sent_w) - loads.idle_w - loads.jump_w)[: network.stations]

    def problem(self, network: Network, awake: Mask) -> Problem:
        """With no rate for the users who are out of reach even alone."""
        snr = network.link_snr() * (network.candidates & awake)
        links = snr > 0
        if network.statistics is not None:
            count = int(
                np.clip(_ANTENNAS / network.antennas.mean(), _FEWEST_STATIONS, _MOST_STATIONS)
            )
            np.put_along_axis(links, np.argsort(-snr, 1, kind="stable")[:, count:], False, 1)
        rates = self.rates_mbps(network)
        alone = np.sqrt(snr * links * network.max_power_w).sum(1) ** 2 * (network.subbands or 1)
        covered = (alone >= sinr_for(network, rates)) & self.hears(network)[:, awake].any(1)
        narrow = network.replace(candidates=links)
        problem = from_origin(Origin(self.strategy, narrow, rates * covered, self.power))
        rules = {"pattern_awake": _at_least(awake.tobytes())}
        if problem.lowered.count_caps or problem.lowered.links[:, ~awake].any():
            rules["pattern_asleep"] = problem.active <= 1.0 * awake
        return problem.subject_to(**rules)

    def plan(self, network: Network, awake: Mask, request: Request) -> Plan:
        """For as many users as fit, which may be none."""
        problem = self.problem(network, awake)
        refusals.require_support(problem, request)
        with request.deadline.overtime():
            plan = chain.plan_of(problem, replace(request, admit=True))
            if not plan.found:
                nobody = from_origin(problem.origin._replace(target_mbps=0 * problem.target_mbps))
                plan = idle if (idle := chain.plan_of(nobody, request)).found else plan
        rates = self.rates_mbps(network)
        if plan.clusters is None:
            return replace(plan, target_mbps=rates)
        rejected = np.flatnonzero((rates > 0) & ~plan.clusters.any(1)).tolist()
        notes = [note for note in plan.message.split("; ") if not note.endswith("not admitted")]
        if rejected:
            notes.insert(0, f"{named('user', rejected, network.user_names)} not admitted")
        prices = (plan.shadow_prices or {}).items()
        return replace(
            plan,
            target_mbps=rates,
            rejected_users=tuple(rejected),
            message="; ".join(filter(None, notes)),
            shadow_prices={name: each for name, each in prices if not name.startswith("pattern_")},
        )


def count_served(problem: Problem, request: Request) -> int:
    """How many users fit, by the quickest test that settles it."""
    quick = _quick(request)
    if _single_links_w(problem) is not None or (
        not attempts.is_costly(problem)
        and examine(problem.lowered, quick.backend, quick.backend).convex
    ):
        return len(problem.served)
    kept = admission.shed(problem.origin, quick)
    return int(np.count_nonzero(kept.rates_mbps)) if kept.works else 0


def screened(problem: Problem, request: Request) -> tuple[int, float]:
    """How many users a quick plan serves, and for how many watts. It gives up if many are lost."""
    users = len(problem.served)
    if (single_w := _single_links_w(problem)) is not None:
        return users, single_w
    quick = _quick(request)
    # Where each user may have only one link, the attempt above has shown that not all fit.
    may_fit = not (_is_as_lowered(problem) and crowds.is_cellular(problem.lowered))
    if may_fit and (plan := chain.plan_of(problem, quick)).found:
        return users, watts(plan)
    kept = admission.shed(problem.origin, quick, 3 + users // 10)
    if not kept.works:
        return 0, math.inf
    plan = chain.plan_of(from_origin(problem.origin._replace(target_mbps=kept.rates_mbps)), quick)
    return int(np.count_nonzero(kept.rates_mbps)) if plan.found else 0, watts(plan)


def _quick(request: Request) -> Request:
    return replace(
        request,
        method=MM,
        backend=diagnosing(request),
        majorizer=majorizers.resolve("scaled"),
        max_iterations=_SCREENING_STEPS,
    )


def _single_links_w(problem: Problem) -> float | None:
    """The watts with one link for each user, where that is worth trying and serves them all."""
    lowered = problem.lowered
    is_worthwhile = len(problem.served) >= _MANY_USERS or lowered.count_caps
    if not (is_worthwhile and _is_as_lowered(problem)) or attaching.obstacle(lowered):
        return None
    single = attaching.to_all_stations(lowered)
    return None if single is None or single.excess else single.total_w


def _is_as_lowered(problem: Problem) -> bool:
    """Whether beams for the lowered problem are a plan, with no combiners or arrays to choose."""
    origin = problem.origin
    return not (origin.changed or tuning.tuner_for(origin.network) or problem.lowered.counts_chains)


@functools.lru_cache(maxsize=64)
def _at_least(awake: bytes) -> Cap:
    mask = np.frombuffer(awake, bool)
    cap: Cap = Quantity.of(Field("active", mask.shape)) >= 1.0 * mask
    return cap


def _mean_gain(network: Network) -> Floats:
    """(users, stations) of one antenna. A channel that has no mean stands for its own."""
    if isinstance(network.statistics, MeanGains):
        return network.statistics.gain
    if network.mean_gain is not None:
        return network.mean_gain
    return np.asarray(network.link_snr() * network.noise_w[:, None] / network.antennas)
