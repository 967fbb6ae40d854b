"""From values in the file's unit to shares of the peak."""

import logging
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.columns import Column
from cranopt.files.foreign.traffic.repeats import Log

_LOW_PEAK = 0.5
_SHARE_WORDS = {"share", "shares", "fraction"}


class Shares(NamedTuple):
    """`load` is (slots,) the traffic that was scaled to a peak of 1, or the largest share."""

    shares: Floats
    cell_weights: Floats | None
    load: Floats


def are_volumes(log: Log, columns: list[Column], scale_to_peak: bool) -> bool:
    """Whether the values must be scaled to their peak. A few above 1 may be slips, so we ask."""
    values = log.values[:, : len(columns)]
    percent = np.array([_in_percent(column) for column in columns])
    if scale_to_peak or (not percent.any() and all(map(_has_volume_unit, columns))):
        return True
    above = values > np.where(percent, 100, 1)
    if not above.any():
        _refuse_fractions_as_percent(columns, values)
        return False
    row, index = np.unravel_index(np.argmax(above), above.shape)
    column = columns[index]
    mostly_above = 2 * above.sum() > (values > 0).sum()
    if mostly_above and not percent.any() and not titles.words(column.title) & _SHARE_WORDS:
        return True
    cell = f"{values[row, index]:g}{column.unit}"
    rule = "100%" if percent[index] else "1; for percentages, put % in the title or cell"
    raise InputError(
        f"line {log.lines[row]}: {column.label} is {cell!r}; a share of the peak is at most "
        f"{rule}; for volumes, give --scale-to-peak"
    )


def as_given(values: Floats, columns: list[Column], by_cell: bool) -> Shares:
    """For (slots, users or cells) shares or percentages."""
    shares = values.copy()
    percent = np.broadcast_to([_in_percent(column) for column in columns], values.shape[1])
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


def scaled(values: Floats, columns: list[Column], by_cell: bool) -> Shares:
    """Users share one peak, which keeps their proportions. Each cell has its own, and a weight."""
    if len({(column.unit, _in_percent(column)) for column in columns}) > 1:
        raise InputError("the columns are in different units; give all of them in one")
    load = values.sum(1) if by_cell else values.max(1)
    if not 0 < load.max() < np.inf:
        raise InputError(f"the traffic's peak is {load.max():g}, so nothing can be scaled to it")
    if not by_cell:
        return Shares(values / load.max(), None, load)
    peaks = values.max(0)
    return Shares(values / np.where(peaks > 0, peaks, 1), peaks / load.max(), load)


def doubts_about_volumes(
    log: Log, columns: list[Column], duration_h: Floats, asked: bool
) -> list[str]:
    """What else the values could be, besides amounts in proportion to the rate."""
    doubts = []
    values = log.values[:, 0]
    if not asked and not _has_volume_unit(columns[0]) and np.nanmax(values) <= 100:
        doubts.append("if the values are percentages of the peak, put % in their title")
    if (
        np.ptp(duration_h[1:-1] if log.instants.dated and len(duration_h) > 2 else duration_h)
        > 0.02
    ):
        doubts.append("the slots are uneven, and the values were taken as rates, not as totals")
    own = log.cell == 0
    rises = np.diff(values[own][np.argsort(log.instants.steady_s[own], kind="stable")])
    if len(rises) > 10 and (rises > 0).mean() > 0.95:
        doubts.append("the values nearly always rise; if they are a counter, give its increases")
    return doubts


def _in_percent(column: Column) -> bool:
    return titles.in_percent(column.title) or column.unit == "%"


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
            "take % out of the title if they are fractions, or else put it in the cells"
        )
