"""From a log to a `Traffic`: whose the columns are, their shares of the peak, and an account."""

import logging
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats, Mask
from cranopt._base.errors import InputError, counted, named
from cranopt.files.foreign.tables.source import Source
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.columns import Column, Columns, labels
from cranopt.files.foreign.traffic.folding import Profile, fold
from cranopt.files.foreign.traffic.log import MAX_CELLS, Log, open_log, read_log
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S
from cranopt.files.foreign.traffic.titles import per_kwh
from cranopt.model.network import Network
from cranopt.model.sizes import MAX_USERS
from cranopt.model.traffic import Traffic, TrafficRecord, time_label
from cranopt.scenarios import Area

_CHOOSE = "choose the traffic with --value-column"
_LOW_PEAK = 0.5
_SHARE_WORDS = {"share", "shares", "fraction"}


class Known(NamedTuple):
    """Whom a column may be for. An area's users come and go, so it has none."""

    users: int
    user_names: tuple[str, ...] | None
    station_names: tuple[str, ...] | None

    @classmethod
    def of(cls, given: Network | Area) -> "Known":
        if isinstance(given, Area):
            return cls(0, None, given.station_names + given.site_names)
        if not isinstance(given, Network):
            raise InputError(f"network must be a Network or an Area, not {type(given).__name__}")
        return cls(given.users, given.user_names, given.station_names)


class Owners(NamedTuple):
    """`order` lists the columns as `Traffic` takes them, and `meaning` says whom they are for."""

    order: list[int]
    cells: list[str] | None
    meaning: str


class Shares(NamedTuple):
    """`load` is (slots,) the traffic that was scaled to a peak of 1, or the largest share."""

    shares: Floats
    cell_weights: Floats | None
    load: Floats


def read_traffic(file: Path, source: Source, network: Known | None, options: Options) -> Traffic:
    """Whatever can be refused from the first rows is refused before the rest is read."""
    notes: list[str] = []
    names = [*(network.user_names or ()), *(network.station_names or ())] if network else []
    table, columns = open_log(source, names, options, notes)
    whose = _of_columns(columns.values, network, options)
    log = read_log(table, columns, options, notes)
    _check_gaps(log, columns, options)
    if log.cell_names is not None:
        whose = _of_rows(log.cell_names, network, options)
    _warn_of_strangers(whose.cells, network)
    percent = np.array(
        [options.unit == "percent" if options.unit else c.in_percent for c in columns.values]
    )
    volumes = _are_volumes(log, columns.values, percent, options)
    profile = fold(log, columns, options, notes)

    values = profile.values[:, :, : len(columns.values)].reshape(len(profile.start_s), -1)
    by_cell = whose.cells is not None
    if volumes and len({(c.unit, c.in_percent) for c in columns.values}) > 1:
        raise InputError("the columns are in different units; give all of them in one")
    found = _scaled(values, by_cell) if volumes else _as_given(values, percent, by_cell)
    start_h = profile.start_s / HOUR_S
    if volumes:
        duration_h = np.diff(start_h, append=options.period_h)
        notes += _doubts_about_volumes(log, columns.values, duration_h, options.scale_to_peak)
    rates = _per_kwh(profile, columns, notes)
    used = _titles(columns, log, notes)
    local_s = log.instants.local_s
    span = log.instants.label(local_s.min()), log.instants.label(local_s.max())
    record = TrafficRecord(
        path=str(file),
        rows=len(log.lines),
        columns=used,
        slots=len(start_h),
        meaning=whose.meaning,
        span=span if log.instants.dated else None,
        days=len(pd.unique(local_s // DAY_S)) if log.instants.dated else 1,
        percentile=options.percentile,
        peak=float(found.load.max()),
        peak_time=time_label(start_h[found.load.argmax()], options.period_h),
        scaled=volumes,
        gaps=profile.gaps,
        notes=tuple(notes),
    )
    ordered = found.shares[:, whose.order]
    return Traffic(
        start_h,
        ordered[:, 0] if whose.cells is None and len(whose.order) == 1 else ordered,
        period_h=options.period_h,
        cells=whose.cells,
        cell_weights=found.cell_weights,
        price_per_kwh=rates.get("price"),
        co2_kg_per_kwh=rates.get("co2"),
        record=record,
    )


def _check_gaps(log: Log, columns: Columns, options: Options) -> None:
    """A log may have gaps, but a typed table of one day must be whole."""
    if log.first_missing is None:
        return
    if not log.instants.dated and log.cell_names is None and options.gaps is None:
        raise InputError(f"{log.first_missing}; give every slot a value, with 0 for no traffic")
    counts = pd.DataFrame(log.values).groupby(log.cell).count().to_numpy()
    for cell, index in np.argwhere(counts == 0):
        is_traffic = index < len(columns.values)
        if not (is_traffic and options.gaps == "zero"):
            of = f" for {log.cell_names[cell]!r:.40}" if log.cell_names else ""
            cure = "give --gaps zero" if is_traffic else "fill it in"
            raise InputError(
                f"{columns.numeric[index].label} has no value at all{of}; remove it, or {cure}"
            )


def _warn_of_strangers(cells: list[str] | None, network: Known | None) -> None:
    """An area's demand moves only with cells that are its stations or sites."""
    if not (cells and network and network.station_names) or network.users:
        return
    if set(_name_keys(network.station_names)).isdisjoint(map(titles.name_key, cells)):
        logging.getLogger("cranopt").warning(
            "none of the log's %d cells, like %.40r, is a station or site of the area, like "
            "%.40r, so only their total counts; make the area with --column id=TITLE, or "
            "choose the log's column with --cell-column",
            len(cells),
            cells[0],
            network.station_names[0],
        )


def _per_kwh(profile: Profile, columns: Columns, notes: list[str]) -> dict[str, Floats]:
    """The price and the CO2 factor of each slot, as the mean over any cells."""
    given = {"price": columns.price, "co2": columns.co2}
    rates: dict[str, Floats] = {}
    for role, column in given.items():
        if column is not None:
            values = profile.values[:, :, len(columns.values) + len(rates)].mean(1)
            rates[role], note = per_kwh(values, role, f"{column.title} {column.unit}")
            notes += [note] if note else []
    return rates


def _titles(columns: Columns, log: Log, notes: list[str]) -> dict[str, tuple[str, ...]]:
    by_role: dict[str, list[Column]] = {
        "time": [*columns.date, *columns.time, *filter(None, [columns.end or columns.duration])],
        "traffic": columns.values,
        "cell": log.cell_columns,
        "price": [columns.price] if columns.price else [],
        "CO2": [columns.co2] if columns.co2 else [],
    }
    used = {column.at for listed in by_role.values() for column in listed}
    by_role["not used"] = [column for column in columns.every if column.at not in used]
    for column in by_role["not used"]:
        if (role := titles.role(column.title)) in ("price", "co2"):
            notes.append(f"{column.label} was not used; add --{role}-column to use it")
    return {role: tuple(c.name for c in listed) for role, listed in by_role.items() if listed}


def _name_keys(names: tuple[str, ...] | None) -> list[str]:
    """What titles must be to match these users or stations."""
    return [titles.name_key(name) for name in names or ()]


def _of_columns(columns: list[Column], network: Known | None, options: Options) -> Owners:
    """For a table with a column for each user or cell, or one for all."""
    in_order = list(range(len(columns)))
    keys = [titles.name_key(column.title) for column in columns]
    if not options.by_cell and (by_name := _users_by_name(columns, network)):
        return by_name
    stations = set(_name_keys(network and network.station_names)) - {""}
    if len(columns) == 1:
        return Owners(in_order, None, "one share for all users")
    named_cells = stations.issuperset(keys)
    unlike = len({titles.metrics(column.title) for column in columns}) > 1
    if unlike and not (named_cells or options.chosen["value"] or options.by_cell):
        raise InputError(
            f"the columns {labels(columns)} look like different quantities, and not like users; "
            f"{_CHOOSE}"
        )
    fits = network is None or len(columns) == network.users
    titled_cells = all(titles.names_a_cell(column.title) for column in columns)
    if options.by_cell or named_cells or (titled_cells and not fits):
        if len(columns) > MAX_CELLS:
            raise InputError(f"it has {len(columns):,} cells, past the limit of {MAX_CELLS:,}")
        return _cells([column.name for column in columns])
    if network is not None and not fits:
        per_user = f"give one per user ({network.users}), " * (network.users > 0)
        raise InputError(
            f"it has {len(columns)} columns of shares, {labels(columns)}; "
            f"{per_user}{_CHOOSE}, or give --by-cell if they are cells"
        )
    if len(columns) > MAX_USERS:
        raise InputError(f"it has {len(columns):,} columns, past the limit of {MAX_USERS:,} users")
    return Owners(in_order, None, "a column for each user, in order (--value-column chooses one)")


def _of_rows(names: list[str], network: Known | None, options: Options) -> Owners:
    """For a long table, whose rows name their cell or user."""
    users = _name_keys(network and network.user_names)
    if not options.by_cell and set(users).issuperset(_name_keys(tuple(names))):
        columns = [Column(at, name, []) for at, name in enumerate(names)]
        if by_name := _users_by_name(columns, network):
            return by_name
    return _cells(names)


def _cells(names: list[str]) -> Owners:
    return Owners(list(range(len(names))), names, f"the traffic of {counted(len(names), 'cell')}")


def _users_by_name(columns: list[Column], network: Known | None) -> Owners | None:
    users = _name_keys(network and network.user_names)
    keys = [titles.name_key(column.title) for column in columns]
    known = set(users) - {""}
    if network is None or known.isdisjoint(keys):
        return None
    order = list(range(len(columns)))
    if keys != users:
        seen: set[str] = set()
        for key, column in zip(keys, columns, strict=True):
            if key not in known:
                raise InputError(f"{column.label} is no user's name, though other titles are")
            if key in seen or users.count(key) > 1:
                raise InputError(f"{column.label} names more than one column or user")
            seen.add(key)
        if absent := [user for user, key in enumerate(users) if key not in seen]:
            raise InputError(f"it has no column for {named('user', absent, network.user_names)}")
        order = [keys.index(key) for key in users]
    return Owners(order, None, "a column for each user, by name")


def _are_volumes(log: Log, columns: list[Column], percent: Mask, options: Options) -> bool:
    """Whether the values must be scaled to their peak. A few above 1 may be slips, so we ask."""
    values = log.values[:, : len(columns)]
    unstated = options.unit is None and not percent.any()
    if options.scale_to_peak or (unstated and all(map(_has_volume_unit, columns))):
        return True
    above = values > np.where(percent, 100, 1)
    if not above.any():
        if options.unit is None:
            _refuse_fractions_as_percent(columns, values)
        return False
    row, index = np.unravel_index(np.argmax(above), above.shape)
    column = columns[index]
    mostly_above = 2 * above.sum() > (values > 0).sum()
    if mostly_above and unstated and not titles.words(column.title) & _SHARE_WORDS:
        return True
    cell = f"{values[row, index]:g}{column.unit}"
    rule = "100%" if percent[index] else "1; for percentages, give --traffic-unit percent"
    raise InputError(
        f"line {log.lines[row]}: {column.label} is {cell!r}; a share of the peak is at most "
        f"{rule}; for volumes, give --scale-to-peak"
    )


def _as_given(values: Floats, percent: Mask, by_cell: bool) -> Shares:
    """For (slots, users or cells) shares or percentages."""
    shares = values.copy()
    percent = np.broadcast_to(percent, values.shape[1])
    shares[:, percent] = _hundredths(values[:, percent])
    shares = np.minimum(shares, 1)  # a mean may pass 1 by round-off
    load = shares.mean(1) if by_cell else shares.max(1)
    of_total = len(load) > 2 and abs(load.sum() - 1) < 0.02 and load.max() < 0.9
    if 0 < load.max() < _LOW_PEAK or of_total:
        logging.getLogger("cranopt").warning(
            "the largest share is only %.1f%%, so the peak rate is never reached; if these are "
            "shares of a total, or the busiest slot is the peak, give --scale-to-peak",
            100 * load.max(),
        )
    return Shares(shares, None, load)


def _scaled(values: Floats, by_cell: bool) -> Shares:
    """Users share one peak, which keeps their proportions. Each cell has its own, and a weight."""
    load = values.sum(1) if by_cell else values.max(1)
    if not 0 < load.max() < np.inf:
        raise InputError(f"the traffic's peak is {load.max():g}, so nothing can be scaled to it")
    if not by_cell:
        return Shares(values / load.max(), None, load)
    peaks = values.max(0)
    return Shares(values / np.where(peaks > 0, peaks, 1), peaks / load.max(), load)


def _doubts_about_volumes(
    log: Log, columns: list[Column], duration_h: Floats, asked: bool
) -> list[str]:
    """What else the values could be, besides amounts in proportion to the rate."""
    doubts = []
    values = log.values[:, 0]
    # One profile whose peak is 100 comes out the same either way.
    largest = np.nanmax(log.values[:, : len(columns)])
    matters = largest < 100 or (largest == 100 and log.cell_names is not None)
    if matters and not asked and not _has_volume_unit(columns[0]):
        logging.getLogger("cranopt").warning(
            "no value is above 100, but they were taken as volumes and scaled to their peak; give "
            "--traffic-unit percent if they are percentages, or --scale-to-peak to confirm it"
        )
    whole_h = duration_h[1:-1] if log.instants.dated and len(duration_h) > 2 else duration_h
    if np.ptp(whole_h) > 0.02:
        doubts.append("the slots are uneven, and the values were taken as rates, not as totals")
    own = log.cell == 0
    rises = np.diff(values[own][np.argsort(log.instants.steady_s[own], kind="stable")])
    if len(rises) > 10 and (rises > 0).mean() > 0.95:
        doubts.append("the values nearly always rise; if they are a counter, give its increases")
    return doubts


def _has_volume_unit(column: Column) -> bool:
    return titles.is_volume(f"{column.title} {column.unit}")


def _hundredths(values: Floats) -> Floats:
    """55.5% gives the very float that 0.555 does, which a division would not."""
    distinct, index = np.unique(values, return_inverse=True)
    exact = np.array([float(Decimal(repr(value)) / 100) for value in distinct.tolist()])
    return exact[index].reshape(values.shape)


def _refuse_fractions_as_percent(columns: list[Column], values: Floats) -> None:
    """A spreadsheet's percent cells lose their format as 0.79, and keep their title."""
    bare = [at for at, c in enumerate(columns) if titles.in_percent(c.title) and not c.unit]
    if bare and 0 < np.nanmax(values[:, bare]) <= 1:
        raise InputError(
            f"{columns[bare[0]].label} names percentages, but none is above 1; "
            "give --traffic-unit share if they are fractions, or else percent"
        )
