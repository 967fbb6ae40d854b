"""The result of `sleep_pattern`, and its saved form, which follows its fields."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.errors import InputError, unknown_name
from cranopt._base.stop import Stop
from cranopt.files.foreign.containers.variable import Variable
from cranopt.files.limits import PathLike
from cranopt.files.saved.fields import arguments_of, values_of
from cranopt.files.saved.records import open_record, write_record
from cranopt.ir.uplink import Uplink
from cranopt.model.network import Network
from cranopt.operation.patterns.serving import Service
from cranopt.solver.plan import Plan
from cranopt.solver.request import OPTIONS, request_for
from cranopt.strategies import BUILT_IN, Strategy, power_choice
from cranopt.strategies.power_choice import PowerChoice

_BY_STATION = "pinned", "station_names", "site_names", "latitude", "longitude", "azimuth_deg"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pattern:
    """Which stations stay awake for a distribution of users, and what that comes to.

    Attributes:
        found: whether `outage_bound` is within `promised_outage`, and the power was measured.
        message: the cause if it is not, and otherwise any caveat.
        stop_reason: why the run ended.
        active: (stations,) mask of the awake. Without a promise, those that came closest.
        mean_power_w, mean_power_error_w: the network's mean total, and that mean's error.
        outage: the share of users not served at their rate, on draws that the search never saw.
        outage_bound: the true share is no higher, with a confidence of 95%.
        promised_outage: what was asked for.
        draws: how many the bound rests on.
        all_awake_power_w, all_awake_outage: the same two figures with every station awake.
        assumptions: what the figures take for granted about the users and the coverage.
        rate_mbps: one target, or one for each user.
        max_loss_db: past which a user counts as not served; None for no such limit.
        uplink: what a user must also be able to send; None for no such demand.
        strategy, power_model: their names, or a description of your own.
        pinned: (stations,) mask of those that had to stay awake.
        station_names, site_names, latitude, longitude, azimuth_deg: the stations', as in an `Area`.
        seed, versions: of the run.

    A figure is NaN if the run was ended before any draw gave it.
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
    assumptions: tuple[str, ...] = ()
    rate_mbps: Floats
    max_loss_db: float | None = None
    uplink: Uplink | None = None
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
        service = Service.checked(self.rate_mbps, strategy, power, self.max_loss_db, self.uplink)
        return service.plan(network, np.asarray(self.active), request_for(**options))

    def __repr__(self) -> str:
        if not self.found:
            return f"Pattern({self.strategy}, no promise: {self.message})"
        return (
            f"Pattern({self.strategy}, {self.active_stations} of {len(self.active)} stations "
            f"awake, {self.mean_power_w:.1f} W, outage {self.outage:.2%} and at most "
            f"{self.outage_bound:.2%}){fine_print(self, self.message)}"
        )


def fine_print(pattern: Pattern, note: str) -> str:
    """The lines that follow a printed pattern or day."""
    lines = [f"outage with all stations awake: {pattern.all_awake_outage:.2%}"]
    if pattern.assumptions:
        lines.append(f"assumes: {'; '.join(pattern.assumptions)}")
    if note:
        lines.append(f"note: {note}")
    return "".join(f"\n  {line}" for line in lines)


def _built_in(argument: str, name: str, known: Any) -> str:
    if name not in known:
        raise InputError(
            f"the pattern was made with your own {name:.60}, which a file does not hold; give it "
            f"again as {argument}="
        )
    return name


def save_pattern(pattern: Pattern, path: PathLike) -> None:
    """Save a sleep pattern as .npz or .mat."""
    if not isinstance(pattern, Pattern):
        raise InputError(f"save_pattern takes a Pattern first, not {type(pattern).__name__}")
    write_record(path, "pattern", values_of(pattern))


def load_pattern(path: PathLike) -> Pattern:
    """Load what `save_pattern` wrote. The figures are as saved; they are not measured again."""
    with open_record(path, "pattern", "cranopt sleep -o or save_pattern") as variables:
        return _pattern(variables)


def summary(pattern: Pattern) -> dict[str, Any]:
    """Its fields by name, for JSON."""
    values = {name: getattr(pattern, name, saved) for name, saved in values_of(pattern).items()}
    values["active_stations"] = pattern.active_stations
    return {name: _for_json(value) for name, value in values.items()}


def _for_json(value: Any) -> Any:
    """JSON has no NaN, which marks a station without sectors or a figure that was not measured."""
    if isinstance(value, np.ndarray):
        return list(map(_for_json, value.tolist()))
    return None if isinstance(value, float) and np.isnan(value) else value


def _pattern(variables: Mapping[str, Variable]) -> Pattern:
    pattern = Pattern(**arguments_of(Pattern, variables, "", {}))
    if pattern.active.ndim != 1 or not pattern.active.size:
        raise InputError(f"active has shape {pattern.active.shape}; it must be (stations,)")
    for name in _BY_STATION:
        values = getattr(pattern, name)
        if values is not None and np.shape(values) != pattern.active.shape:
            raise InputError(
                f"{name} must have an entry for each of {len(pattern.active)} stations"
            )
    return pattern
