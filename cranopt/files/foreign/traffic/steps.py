"""The steps from a table's text to a `Traffic`, with an account of them."""

from pathlib import Path

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.source import Source
from cranopt.files.foreign.traffic import amounts, owners, shares, titles
from cranopt.files.foreign.traffic.columns import Column, Columns, find_columns
from cranopt.files.foreign.traffic.folding import Profile, fold
from cranopt.files.foreign.traffic.heading import Table, open_table
from cranopt.files.foreign.traffic.instants import read_instants
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.readings import check_values, read_rows
from cranopt.files.foreign.traffic.repeats import Log, without_repeats
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S
from cranopt.model.traffic import Traffic, time_label
from cranopt.model.traffic_record import TrafficRecord


def read_traffic(
    file: Path, source: Source, network: owners.Known | None, options: Options
) -> Traffic:
    """Whatever can be refused from the first rows is refused before the rest is read."""
    notes: list[str] = []
    lines = source.count_lines()
    names = {*owners.name_keys(network and network.user_names)}
    names |= {*owners.name_keys(network and network.station_names)}
    table = open_table(source, names - {""}, options.chosen)
    columns = find_columns(table, options.chosen, names - {""})
    whose = owners.of_columns(columns.values, network, options)
    check_values(lines, columns)

    log = _read_log(table, columns, options, notes)
    if log.cell_names is not None:
        whose = owners.of_rows(log.cell_names, columns.values, network, options)
    volumes = shares.are_volumes(log, columns.values, options.scale_to_peak)
    profile = fold(log, options, notes)

    values = profile.values[:, :, : len(columns.values)].reshape(len(profile.start_s), -1)
    convert = shares.scaled if volumes else shares.as_given
    found = convert(values, columns.values, whose.cells is not None)
    start_h = profile.start_s / HOUR_S
    if volumes:
        duration_h = np.diff(start_h, append=options.period_h)
        notes += shares.doubts_about_volumes(log, columns.values, duration_h, options.scale_to_peak)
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


def _read_log(table: Table, columns: Columns, options: Options, notes: list[str]) -> Log:
    """A log may have gaps, but a typed table of one day must be whole."""
    readings = read_rows(table, columns)
    instants = read_instants(readings, columns, options, notes)
    log = without_repeats(readings, instants, columns, options, notes)
    if readings.first_missing is None:
        return log
    if not instants.dated and log.cell_names is None:
        raise InputError(
            f"{readings.first_missing}; give every slot a value, with 0 for no traffic"
        )
    counts = pd.DataFrame(log.values).groupby(log.cell).count().to_numpy()
    for cell, index in np.argwhere(counts == 0)[:1]:
        column = [*columns.values, *filter(None, (columns.price, columns.co2))][index]
        of = f" for {log.cell_names[cell]!r:.40}" if log.cell_names else ""
        raise InputError(f"{column.label} has no value at all{of}; remove it, or fill it in")
    return log


def _per_kwh(profile: Profile, columns: Columns, notes: list[str]) -> dict[str, Floats]:
    """The price and the CO2 factor of each slot, as the mean over any cells."""
    given = {"price": columns.price, "co2": columns.co2}
    rates: dict[str, Floats] = {}
    for role, column in given.items():
        if column is not None:
            values = profile.values[:, :, len(columns.values) + len(rates)].mean(1)
            rates[role], note = amounts.per_kwh(values, role, f"{column.title} {column.unit}")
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
