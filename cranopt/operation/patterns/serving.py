"""One network under a pattern: these stations are awake, and no others."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Mask, frozen, numeric, scalar
from cranopt._base.errors import named
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.ir.quantities import Cap, Field, Quantity
from cranopt.ir.radio import sinr_for
from cranopt.ir.uplink import Uplink, checked_uplink
from cranopt.model.network import Network
from cranopt.model.power.model import Backhaul, PowerModel, Station
from cranopt.model.statistics import MeanGains
from cranopt.solver import refusals
from cranopt.solver.plan import Plan
from cranopt.solver.reductions import chain
from cranopt.solver.request import Request
from cranopt.solver.uplink import reach
from cranopt.strategies import BUILT_IN, Strategy, cellular, data_sharing, power_choice
from cranopt.strategies.formulating import checked_rates, from_origin, resolve
from cranopt.strategies.power_choice import PowerChoice

# Under local precoders a user keeps its strongest awake stations, with about this many antennas.
_ANTENNAS = 128
_FEWEST_STATIONS = 8
_MOST_STATIONS = 32
_BY_LINKS = data_sharing, cellular  # the strategies that look at nothing but a user's own links
_BY_STATION = "antennas", "max_power_w", "backhaul_limit_mbps", "station_types"
_LABELS = "station_positions_m", "station_cells", "user_cells", "station_names", "mean_gain"


class Service(NamedTuple):
    """What every user is owed, and what that costs."""

    rate_mbps: Floats
    strategy: Strategy
    power: PowerModel
    max_loss_db: float | None
    uplink: Uplink | None = None

    @classmethod
    def checked(
        cls,
        rate_mbps: ArrayLike,
        strategy: Strategy | str | None,
        power: PowerChoice,
        max_loss_db: float | None,
        uplink: Uplink | None,
    ) -> "Service":
        return cls(
            frozen(np.array(numeric("rate_mbps", rate_mbps), float, ndmin=1)),
            resolve(strategy or "data-sharing"),
            power_choice.resolve(power),
            None if max_loss_db is None else scalar("max_loss_db", max_loss_db, "any"),
            uplink,
        )

    def rates_mbps(self, network: Network) -> Floats:
        return checked_rates(network, self.rate_mbps)

    def hears(self, network: Network) -> Mask:
        """(users, stations) mask of the pairs within `max_loss_db`."""
        if self.max_loss_db is None:
            return np.ones_like(network.candidates)
        return _mean_gain(network) >= 10 ** (-self.max_loss_db / 10)

    def unrestricted(self, network: Network) -> Problem:
        return from_origin(self._origin(network))

    def _origin(self, network: Network) -> Origin:
        uplink = None if self.uplink is None else checked_uplink(self.uplink, network)
        return Origin(self.strategy, network, self.rates_mbps(network), self.power, uplink=uplink)

    def downlink(self, network: Network, awake: Mask, request: Request) -> "Service":
        """With no rate for the users whom these stations cannot hear, and no uplink."""
        if self.uplink is None:
            return self
        heard = reach.heard_users(self.problem(network, awake), request)
        return self._replace(rate_mbps=self.rates_mbps(network) * heard, uplink=None)

    def asleep_w(self, network: Network) -> float:
        """With every station asleep."""
        return self.unrestricted(network).lowered.objective.constant_w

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

    def gains_from_stations(self, network: Network) -> bool:
        """Whether those whom some stations serve can also be served with more stations awake."""
        lowered = self.unrestricted(network).lowered
        limited = any("active" in cap.quantity.field_names for cap in lowered.caps.values())
        return self.strategy in BUILT_IN.values() and not (limited or lowered.strategy.fixed)

    def among(self, network: Network, awake: Mask) -> Network | None:
        """The network of these stations alone, if the others would only add their watts asleep."""
        own = network.statistics
        parts = self.power.station, self.power.backhaul
        is_uniform = all(isinstance(part, Station | Backhaul | None) for part in parts)
        if not (is_uniform and self.power.costs is None and self.strategy in _BY_LINKS):
            return None
        if not (isinstance(own, MeanGains) and own.has_closed_form() and own.chains is None):
            return None
        if (
            self.uplink is not None
            and self.uplink.noise_w is not None
            and len(self.uplink.noise_w) > 1
        ):
            return None
        given = {name: getattr(network, name) for name in _BY_STATION}
        return network.replace(
            **dict.fromkeys(_LABELS),
            **{name: np.array(each)[awake] for name, each in given.items() if each is not None},
            candidates=network.candidates[:, awake],
            statistics=replace(own, gain=own.gain[:, awake]),
        )

    def problem(self, network: Network, awake: Mask) -> Problem:
        """With no rate for the users who are out of reach even alone."""
        snr = network.link_snr() * (network.candidates & awake)
        links = snr > 0
        if network.statistics is not None:
            count = int(
                np.clip(_ANTENNAS / network.antennas.mean(), _FEWEST_STATIONS, _MOST_STATIONS)
            )
            if awake.sum() > count:
                np.put_along_axis(links, np.argsort(-snr, 1, kind="stable")[:, count:], False, 1)
        rates = self.rates_mbps(network)
        alone = np.sqrt(snr * links * network.max_power_w).sum(1) ** 2 * (network.subbands or 1)
        covered = (alone >= sinr_for(network, rates)) & self.hears(network)[:, awake].any(1)
        is_whole = np.array_equal(links, network.candidates)
        narrow = network if is_whole else network.replace(candidates=links)
        problem = from_origin(self._origin(narrow).among(covered & (rates > 0)))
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
                nobody = from_origin(problem.origin.among(np.zeros(network.users, bool)))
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
