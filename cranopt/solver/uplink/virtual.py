"""The virtual downlink, whose beams are the uplink's combiners.

Its multipliers are the users' powers. Under data sharing those are all least at once on a given
support, so a user's power limit is a test, and more links are the remedy. Under compression finer
quantisers are the remedy, and a price on the user's power buys them.
"""

from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Mask
from cranopt._base.lazy import cached_property
from cranopt.ir import signals
from cranopt.ir.beams import Beams
from cranopt.ir.evaluation import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.problem import Origin, Problem
from cranopt.ir.quantities import PROMISE
from cranopt.ir.uplink import UplinkChannel, UplinkPlan, link_reach
from cranopt.model.power.curves import Linear
from cranopt.model.power.model import BackhaulTree, PowerModel, Station
from cranopt.solver import shares
from cranopt.solver.polishing import native, polish
from cranopt.solver.reductions import crowds
from cranopt.solver.request import Request
from cranopt.solver.run import Run, follow
from cranopt.solver.search.stations.attaching import Attacher
from cranopt.solver.search.supports import reweight_on, solve_on
from cranopt.solver.stages import searching, trimming
from cranopt.strategies.base import BaseStrategy
from cranopt.strategies.data_sharing import data_sharing
from cranopt.strategies.formulating import from_origin

_STEPS = 10  # of MM, on each set of stations
_EFFORT = 0.2  # of the last search over links or quantisers
_PRICINGS = 12
_HIGHEST_PRICE = 1e7  # times that of a user below its limit
_LEAST_PRICE = 1e-3  # of a user's watt, since the quantisers need some price to weigh against
_AIM = 0.95  # of a user's limit


class Heard(NamedTuple):
    """Combiners, with the least powers that suit them."""

    at: Evaluation  # of the virtual downlink
    transmit_w: Floats
    load: Floats  # (users,) each one's power over its limit
    total_w: float  # of the users and the backhaul

    @property
    def fits(self) -> bool:
        return bool(self.load.max() <= 1 + PROMISE / 2) and not self.at.excess

    @property
    def stations(self) -> Mask:
        return np.asarray(self.at.clusters.any(0))


class VirtualDownlink:
    def __init__(self, problem: Problem, request: Request) -> None:
        origin = problem.origin
        assert origin.uplink is not None
        self.uplink = uplink = origin.uplink
        self.channel = UplinkChannel(origin.network, uplink)
        self._origin = origin
        self._request = request
        self._price = max(uplink.watts_per_w, _LEAST_PRICE * problem.lowered.strategy.quantizes)
        strategy = problem.lowered.strategy
        assert isinstance(strategy, BaseStrategy)
        self.problem = self._stated(strategy)
        self._owner = origin.network.antenna_station
        self.reach = (link_reach(origin.network, uplink) * self.problem.links)[self.problem.served]
        self._prices = np.ones(len(self.problem.served))
        self.solves = 0  # runs of MM steps so far

    @cached_property
    def relaxed(self) -> LoweredProblem:
        """Without quantisers and limits on the backhaul. No plan lets any user send less."""
        problem = self.problem
        if problem.strategy.quantizes:
            problem = self._stated(data_sharing).within(problem.constraints.allowed)
        caps = {"max_power_w": problem.caps["max_power_w"]}
        return replace(problem, caps=caps, count_caps=())

    @property
    def is_limited(self) -> bool:
        """Whether combiners for `relaxed` may be no plan."""
        problem = self.problem
        return bool(problem.strategy.quantizes or problem.count_caps)

    def at_best(self, awake: Mask) -> Heard | None:
        """With every link to these stations, and no quantisers."""
        return self.heard(solve_on(self.relaxed, awake[self._owner]))

    def on(self, awake: Mask) -> Heard | None:
        """The cheapest way found to hear all within their limits, with only these stations."""
        if (self.reach @ awake < 1).any() or not ((best := self.at_best(awake)) and best.fits):
            return None
        problem = self.problem
        if problem.strategy.quantizes:
            return self._with_prices(awake, fits=1)
        if not (problem.support_matters or problem.strategy.fixed):
            return best
        found = self._with_links(awake, self._quickly(problem, awake))
        return found or self._checked(best)

    def finished(self, heard: Heard, awake: Mask) -> Heard:
        """After a search over the links or the quantisers, solved on the chosen backend."""
        quantizes = self.problem.strategy.quantizes
        closer = self._with_prices(awake, fits=4) if quantizes else None
        request = replace(self._request, effort=_EFFORT * self._request.effort)
        narrow = self._priced(self._prices).within(awake[self._owner])
        run = Run(narrow, request, native(), convex=narrow, best=Evaluation(narrow, heard.at.beams))
        searched = self.heard(follow((searching,), run).best)
        if not quantizes:
            searched = self._with_links(awake, searched)
        best = min(filter(_fits, (heard, closer, searched)), key=lambda each: each.total_w)
        if request.backend.name == "duality":
            return best
        beams = best.at.beams
        last = shares.following(narrow, best.at)
        other = self.heard(polish(last, narrow.support_of(beams), request.backend, beams))
        return other if _fits(other) else best

    def heard(self, at: Evaluation | None) -> Heard | None:
        if at is None:
            return None
        transmit_w = self.channel.least_w(at.beams.beamformers, _noise_shares(at))
        if transmit_w is None:
            return None
        total_w = self.uplink.watts_per_w * transmit_w.sum() + self.backhaul_w(at)
        return Heard(at, transmit_w, transmit_w / self.uplink.max_power_w, float(total_w))

    def evaluation(
        self, combiners: Complexes, transmit_w: Floats, quantization_w: Floats
    ) -> Evaluation:
        """Of the virtual downlink that has these combiners and the same β."""
        shares = quantization_w / self.channel.heard_w(transmit_w)
        return Evaluation(self.problem, Beams(combiners, shares * signals.signal_w(combiners)))

    def of_plan(self, plan: UplinkPlan) -> Heard | None:
        """An earlier plan's combiners, if they still do."""
        noise_w = 0 * self.channel.noise_w if plan.quantization_w is None else plan.quantization_w
        heard = self.heard(self.evaluation(plan.combiners, plan.transmit_w, noise_w))
        return heard if _fits(heard) and "candidates" not in heard.at.violations else None

    def backhaul_w(self, at: Evaluation) -> float:
        """What a link draws when idle is the downlink's."""
        return at.costs_w["backhaul"] - self._idle_w

    def quantization_w(self, heard: Heard) -> Floats:
        return _noise_shares(heard.at) * self.channel.heard_w(heard.transmit_w)

    def gradient(self, heard: Heard) -> Complexes:
        """(users, antennas) of the uplink's watts, in the combined channel."""
        channel, beams = self.channel.channel, heard.at.beams.beamformers
        pulls = channel @ beams
        pulls[np.diag_indices(len(pulls))] /= -(self.channel.sinr_targets + 1e-100)
        by_user = pulls @ beams.conj().T + channel * heard.at.noise_w
        price = self._price / self._origin.network.noise_w.mean()
        return np.asarray(2 * price * heard.transmit_w[:, None] * by_user)

    @cached_property
    def _idle_w(self) -> float:
        return _idle(self.problem).costs_w["backhaul"]

    def _stated(self, strategy: BaseStrategy) -> LoweredProblem:
        """A station's watt costs what its noise does, and its limit is one that no plan reaches."""
        origin, uplink = self._origin, self.uplink
        assert uplink.noise_w is not None
        noise_w = origin.network.noise_w
        slopes = self._price * uplink.noise_w / noise_w.mean()
        kinds = {slope: Station(0, 0, Linear(slope)) for slope in slopes.tolist()}
        backhaul = origin.power.backhaul
        links = backhaul.link if isinstance(backhaul, BackhaulTree) else backhaul
        power = PowerModel([kinds[slope] for slope in slopes.tolist()], links)
        most_w = 2 * uplink.max_power_w.sum() * noise_w.mean() / uplink.noise_w
        most_w = most_w * (_HIGHEST_PRICE if strategy.quantizes else 1)
        network = origin.network.replace(max_power_w=most_w)
        problem = from_origin(Origin(strategy, network, uplink.rate_mbps, power)).lowered
        return _weighted(problem, (noise_w.mean() / noise_w)[problem.served])

    def _priced(self, prices: Floats) -> LoweredProblem:
        return self.problem if (prices == 1).all() else _weighted(self.problem, prices)

    def _quickly(self, problem: LoweredProblem, awake: Mask) -> Heard | None:
        self.solves += 1
        return self.heard(quickly(problem, awake, self._request))

    def _checked(self, heard: Heard) -> Heard | None:
        """Under all the constraints, for combiners that were found without some."""
        checked = self.heard(Evaluation(self.problem, heard.at.beams))
        return checked if _fits(checked) else None

    def _with_links(self, awake: Mask, heard: Heard | None) -> Heard | None:
        """Users past their limits get their strongest other link. If they have all, others do."""
        problem, served = self.problem, self.problem.served
        while heard is not None and not (heard.fits or heard.at.excess or problem.strategy.fixed):
            links = heard.at.clusters[served]
            spare = self.reach * awake * ~links
            is_over = (heard.load[served] > 1) & spare.any(1)
            users = np.flatnonzero(is_over if is_over.any() else spare.any(1))
            if not len(users):
                break
            links[users, spare[users].argmax(1)] = True
            heard = self.heard(solve_on(problem, links[:, self._owner]))
        return heard if _fits(heard) else None

    def _with_prices(self, awake: Mask, fits: int) -> Heard | None:
        """The best of so many that fit. A user's power goes as 1/√price, or slower."""
        prices = self._prices
        found: list[Heard] = []
        for _ in range(_PRICINGS):
            if (heard := self._quickly(self._priced(prices), awake)) is None:
                break
            load = heard.load[self.problem.served]
            if (prices[load > 1] == _HIGHEST_PRICE).any():
                break
            is_settled = heard.fits and (prices == 1).all()
            change = np.clip((load / _AIM) ** 2, 0.25, 100)
            change[load > 1] = change[load > 1].clip(1.2 if found else 2)
            prices = np.clip(prices * change, 1, _HIGHEST_PRICE)
            if heard.fits:
                found.append(heard)
                self._prices = prices
            if is_settled or len(found) == fits:
                break
        return min(found, key=lambda each: each.total_w, default=None)


def quickly(problem: LoweredProblem, awake: Mask, request: Request) -> Evaluation | None:
    """Good beams on these stations, from a few MM steps. They may still miss a cap on counts."""
    if not problem.constraints.users:
        return _idle(problem)
    narrow = problem.within(awake[problem.constraints.antenna_station])
    if not narrow.constraints.is_reachable:
        return None
    if crowds.is_cellular(narrow):
        attacher = Attacher(problem)
        single = attacher(awake)
        return None if single is None else attacher.evaluation(single)
    support = narrow.constraints.allowed
    if problem.strategy.fixed or not problem.support_matters:
        return solve_on(problem, support)
    at = reweight_on(problem, support, None, _STEPS, 1e-3, finish=False)
    if at is None or not (at.excess and problem.count_caps):
        return at
    return follow((trimming,), Run(narrow, request, native(), convex=narrow, best=at)).best


def _idle(problem: LoweredProblem) -> Evaluation:
    silence = problem.silence()
    return Evaluation(problem, silence._replace(noise=0 * silence.noise))


def _fits(heard: Heard | None) -> TypeGuard[Heard]:
    return heard is not None and heard.fits


def _noise_shares(at: Evaluation) -> Floats:
    """β, which is the same in both directions."""
    signal_w = signals.signal_w(at.beams.beamformers)
    return np.asarray(np.where(signal_w > 0, at.noise_w, 0) / (signal_w + 1e-300))


def _weighted(problem: LoweredProblem, weights: Floats) -> LoweredProblem:
    """The served users' watts count this many times, as they hear this many times the noise."""
    constraints = problem.constraints
    channel = constraints.channel / np.sqrt(weights)[:, None]
    return problem.with_constraints(channel=channel, moments=constraints.moments.over(weights))
