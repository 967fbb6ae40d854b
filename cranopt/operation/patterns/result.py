"""The result of `sleep_pattern`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.errors import InputError, unknown_name
from cranopt._base.stop import Stop
from cranopt.model.network import Network
from cranopt.operation.patterns.serving import Service
from cranopt.solver.plan import Plan
from cranopt.solver.request import OPTIONS, request_for
from cranopt.strategies import BUILT_IN, Strategy, power_choice
from cranopt.strategies.formulating import resolve
from cranopt.strategies.power_choice import PowerChoice


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pattern:
    """Which stations stay awake for a distribution of users, and what that comes to.

    Attributes:
        found: whether `outage_bound` is within `promised_outage`.
        message: the cause if it is not, and otherwise any caveat.
        stop_reason: why the run ended.
        active: (stations,) mask of the awake. Without a promise, those that came closest.
        mean_power_w, mean_power_error_w: the network's mean total, and that mean's standard error.
        outage: the share of users not served at their rate, on draws that the search never saw.
        outage_bound: the true share is no higher, with a confidence of 95%.
        promised_outage: what was asked for.
        draws: how many the bound rests on.
        all_awake_power_w, all_awake_outage: the same two figures with every station awake.
        rate_mbps: one target, or one for each user.
        max_loss_db: past which a user counts as not served; None for no such limit.
        strategy, power_model: their names, or a description of your own.
        pinned: (stations,) mask of those that had to stay awake.
        station_names, site_names, latitude, longitude, azimuth_deg: the stations', as in an `Area`.
        seed, versions: of the run.
    """

    found: bool
    message: str = ""
    stop_reason: Stop
    active: Mask
    mean_power_w: float
    mean_power_error_w: float
    outage: float
    outage_bound: float
    promised_outage: float
    draws: int
    all_awake_power_w: float
    all_awake_outage: float
    rate_mbps: Floats
    max_loss_db: float | None = None
    strategy: str
    power_model: str
    pinned: Mask
    station_names: tuple[str, ...]
    site_names: tuple[str, ...]
    latitude: Floats | None = None
    longitude: Floats | None = None
    azimuth_deg: Floats | None = None
    seed: int
    versions: dict[str, str] = field(default_factory=dict)
    service: Service | None = None  # the strategy and the power model, which no file holds

    @property
    def active_stations(self) -> int:
        """How many stations are awake."""
        return int(self.active.sum())

    def solve(
        self,
        network: Network,
        *,
        strategy: Strategy | str | None = None,
        power: PowerChoice = None,
        **options: Any,
    ) -> Plan:
        """A plan with these stations awake and no others, for as many users as fit.

        `options` go to `cranopt.solve`. A pattern that was loaded from a file needs any `strategy`
        or `power` of your own again, since files hold no code.
        """
        for name in options.keys() - {*OPTIONS, "progress"}:
            raise unknown_name("option", name, OPTIONS)
        if not isinstance(network, Network) or network.stations != len(self.active):
            raise InputError(
                f"the pattern is for a Network of {len(self.active)} stations, not {network!r:.60}"
            )
        own = self.service
        if strategy is None:
            strategy = own.strategy if own else _built_in("strategy", self.strategy, BUILT_IN)
        if power is None:
            power = own.power if own else _built_in("power", self.power_model, power_choice.NAMES)
        service = Service(
            self.rate_mbps, resolve(strategy), power_choice.resolve(power), self.max_loss_db
        )
        return service.plan(network, np.asarray(self.active), request_for(**options))

    def __repr__(self) -> str:
        if not self.found:
            return f"Pattern({self.strategy}, no promise: {self.message})"
        return (
            f"Pattern({self.strategy}, {self.active_stations} of {len(self.active)} stations "
            f"awake, {self.mean_power_w:.1f} W, outage {self.outage:.2%} and at most "
            f"{self.outage_bound:.2%})"
        )


def _built_in(argument: str, name: str, known: Any) -> str:
    if name not in known:
        raise InputError(
            f"the pattern was made with your own {name:.60}, which a file does not hold; give it "
            f"again as {argument}="
        )
    return name
