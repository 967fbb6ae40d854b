"""A period of counters, with the limits that a schedule must keep and what its cells draw."""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, Mask, numeric, require, scalar, sums
from cranopt._base.errors import InputError, counted
from cranopt.model.cells import Cells
from cranopt.model.power.catalog import EARTH, earth
from cranopt.model.power.fitting import typical_radio
from cranopt.model.power.hardware import members_of
from cranopt.model.power.model import PowerModel, Station, one_or_many
from cranopt.model.power.profile import sample
from cranopt.operation.shutdown.loads import Flow, LoadModel
from cranopt.strategies import power_choice

SLACK = 0.02  # what a cell may take that is already past `max_load`
MAX_CELL_SLOTS = 2**23
TYPICAL = (
    "typical radios: idle is 4 times the transmit limit, full load twice idle, asleep 0.6 of idle"
)
_MOST_CHAINS = 16
Power = PowerModel | Station | Sequence[Station] | str | None


class Verdict(NamedTuple):
    awake: Mask
    flow: Flow
    holds: bool


class Period:
    """The arguments are those of `shutdown`.

    Attributes:
        missing: (slots, cells) where there is no counter.
        counted, limit, pinned: (slots, cells). A missing counter is its carrier's mean.
        assumptions: sentences for the summary.
    """

    def __init__(
        self,
        cells: Cells,
        load: ArrayLike,
        power: Power,
        max_load: float,
        max_coverage_loss: float,
        pinned: ArrayLike | None,
    ) -> None:
        if not isinstance(cells, Cells):
            raise InputError(
                f"cells must be a cranopt.Cells, not {type(cells).__name__}; an area gives them "
                "with area.cells()"
            )
        given = _checked_load(load, cells)
        self.max_load = _share("max_load", max_load)
        self.max_coverage_loss = _share("max_coverage_loss", max_coverage_loss)
        self._radios = _radios(power, cells)
        chosen = None if pinned is None else _chosen(pinned, cells)
        self.model = model = LoadModel(cells)

        self.missing = missing = np.isnan(given)
        self.counted = np.where(missing, _carrier_means(given, model.carrier), given)
        self.limit = np.maximum(self.max_load, self.counted + SLACK)
        always = model.lowest_carriers() if chosen is None else chosen
        self.pinned = missing | always | (model.area == 0)

        kept = "each sector's lowest carrier" if chosen is None else "those that you pinned"
        self.assumptions = [
            *cells.assumptions,
            f"a load may reach {self.max_load:.0%}, or its counter plus {SLACK:.0%} if higher",
            f"a cell's area may lose {100 * self.max_coverage_loss:g}% of its coverage at "
            f"{cells.min_rsrp_dbm:g} dBm",
            f"always awake: {kept}, {counted(int(always.sum()), 'cell')}",
            *_by_carrier(cells, always),
        ]
        alone = np.bincount(model.sector)[model.sector] == 1
        alone &= always & (model.carrier > 0)
        for others, reason in (
            (np.asarray(missing.any(0)), "awake where a counter is missing"),
            (alone, "awake as the only carrier of its sector; check position and azimuth"),
            (model.area == 0, "awake as the strongest nowhere"),
        ):
            if others.any():
                self.assumptions.append(f"{reason}: {first_names(cells.names, others)}")
        if power is None:
            self.assumptions.append(TYPICAL)
        if missing.any():
            self.assumptions.append("a missing load is taken as its carrier's mean")

    def cautious(self) -> "Period":
        """For a plan, which sends next to no traffic to a cell whose load it does not know."""
        if not self.missing.any():
            return self
        period = copy.copy(self)
        period.limit = np.where(self.missing, self.counted + SLACK, self.limit)
        caution = f"the plan adds at most {SLACK:.0%} to it, but the rule has the usual limit there"
        period.assumptions = [*self.assumptions, caution]
        return period

    def judge(self, slot: int, awake: Mask, guess: Floats | None = None) -> Verdict:
        """One slot, by the plain model."""
        flow = self.model.flow(self.counted[slot], awake, guess)
        holds = (
            (flow.load <= self.limit[slot]).all()
            and (flow.lost <= self.max_coverage_loss + 1e-9).all()
            and awake[self.pinned[slot]].all()
        )
        return Verdict(awake, flow, bool(holds))

    def watts(self, load: Floats, awake: Mask | bool) -> Floats:
        """(any, cells) what each draws at these loads."""
        sent_w = np.minimum(load, 1) * self.model.cells.max_power_w
        awake_w = np.empty(load.shape)
        sleep_w = np.empty(load.shape[1])
        for radio, members in self._radios:
            awake_w[:, members] = radio.active_w + radio.load(sent_w[:, members])
            sleep_w[members] = radio.sleep_w
        return np.where(awake, awake_w, sleep_w)


def first_names(names: Sequence[str], chosen: Iterable[Any]) -> str:
    """Such as "7 cells ('A1', 'A2', 'A3', 'B1', 'B2' and 2 more)"."""
    listed = list(compress(names, chosen))
    more = f" and {len(listed) - 5:,} more" if len(listed) > 5 else ""
    shown = ", ".join(f"{name!r:.40}" for name in listed[:5])
    return f"{counted(len(listed), 'cell')} ({shown}{more})"


def _by_carrier(cells: Cells, always: Mask) -> Iterator[str]:
    """So that a reader sees channel numbers or blocks that were taken for MHz."""
    for hertz in np.unique(cells.carrier_hz):
        own = cells.carrier_hz == hertz
        widths = " or ".join(f"{hz / 1e6:g}" for hz in np.unique(cells.bandwidth_hz[own]))
        yield (
            f"  at {hertz / 1e6:g} MHz, {widths} MHz wide: {always[own].sum():,} of "
            f"{counted(int(own.sum()), 'cell')}"
        )


def _checked_load(value: ArrayLike, cells: Cells) -> Floats:
    load = numeric("load", value)
    if load.ndim != 2 or load.shape[1] != len(cells) or not len(load):
        raise InputError(f"load has shape {load.shape}; it must be (slots, {len(cells)} cells)")
    if load.size > MAX_CELL_SLOTS:
        raise InputError(
            f"{len(load)} slots of {len(cells)} cells are past the limit of {MAX_CELL_SLOTS} "
            "loads; take longer slots, or a shorter period"
        )
    mend = (
        "it must be a share of the resource blocks from 0 to 1, not a percentage; NaN is no counter"
    )
    require("load", load, ~((load < 0) | (load > 1)), mend)
    if np.isnan(load).all():
        raise InputError("load is NaN throughout, so no cell has a counter")
    return load.astype(float)


def _carrier_means(load: Floats, carrier: Ints) -> Floats:
    """(slots, cells) the mean of the counters that each one's carrier has, or else of all."""
    means = np.empty(load.shape)
    overall = np.nanmean(load)
    for slot, row in enumerate(load):
        count = sums(carrier, ~np.isnan(row), 0)
        total = sums(carrier, np.nan_to_num(row), 0)
        means[slot] = np.where(count > 0, total / np.maximum(count, 1), overall)[carrier]
    return means


def _share(name: str, value: float) -> float:
    if (share := scalar(name, value, "non-negative")) > 1:
        raise InputError(f"{name} is {share:g}; give a share from 0 to 1, not a percentage")
    return share


def _chosen(pinned: ArrayLike, cells: Cells) -> Mask:
    """From a mask, or from a list of numbers or names."""
    given = np.ravel(pinned)
    if given.dtype == bool:
        if len(given) != len(cells):
            raise InputError(f"pinned has {len(given)} entries; a mask needs {len(cells)}")
        return given
    known = np.array(cells.names) if given.dtype.kind in "UO" else np.arange(len(cells))
    if len(strays := given[~np.isin(given, known)]):
        raise InputError(f"pinned has {strays.tolist()[0]!r:.40}, which is none of the cells")
    return np.isin(known, given)


def stations_of(power: Power, cells: Cells) -> Sequence[Station]:
    """One for each cell. An EARTH type has as many chains as the cell's power needs."""
    limits_w = cells.max_power_w.tolist()
    if power is None:
        return [typical_radio(limit_w) for limit_w in limits_w]
    if isinstance(power, str) and power.lower() in EARTH:
        chain_w = EARTH[power.lower()][0]
        if max(limits_w) > _MOST_CHAINS * chain_w:
            raise InputError(
                f"a cell sends {max(limits_w):g} W, but EARTH's {power} sends {chain_w:g} W from "
                "each chain; take a larger type, or lower max_power_w"
            )
        return [earth(power, math.ceil(limit_w / chain_w - 1e-9)) for limit_w in limits_w]
    stations: Any = power
    if isinstance(power, str | PowerModel):
        model = power_choice.resolve(power)
        if model.station is None or model.backhaul is not None or model.costs is not None:
            raise InputError(
                "carrier shutdown counts what the radios draw, and no backhaul or shared costs; "
                "give power as a Station, or as one for each cell"
            )
        stations = model.station
    stations = one_or_many("power", stations, Station)
    if isinstance(stations, Station):
        return [stations] * len(cells)
    if len(stations) != len(cells):
        raise InputError(f"power has {len(stations)} stations for {len(cells)} cells")
    return list(stations)


def _radios(power: Power, cells: Cells) -> list[tuple[Station, Ints]]:
    """Each distinct station, with the cells that have it."""
    radios = members_of("station", stations_of(power, cells), len(cells))
    for radio, members in radios:
        strongest = members[cells.max_power_w[members].argmax()]
        top_w = float(cells.max_power_w[strongest])
        label = f"the station of cell {cells.names[strongest]!r:.40}"
        if radio.chain_w:
            raise InputError(
                f"{label} has chain_w, but carrier shutdown puts whole cells to sleep; add the "
                "chains' watts to its active_w"
            )
        if top_w > (radio.max_power_w or math.inf) * (1 + 1e-9):
            raise InputError(
                f"{label} can send {radio.max_power_w:g} W, but the cell sends {top_w:g} W at "
                "full load; give both the same max_power_w"
            )
        sample(radio.load, top_w, 9, f"the load curve of {label}", "W")
    return radios
