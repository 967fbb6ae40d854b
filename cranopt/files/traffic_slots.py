"""A traffic table's times, as slots that cover the day once."""

import logging
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from cranopt.errors import InputError
from cranopt.files.times import DAY_S, HOUR_S, Time, clock, parse_span, parse_time
from cranopt.files.traffic_table import Column, Table

_EVEN_SLOTS = 8  # so many of one length suggest that all were meant to have it


class Slot(NamedTuple):
    """`row` counts the table's rows from 0, and `line` the file's lines from 1."""

    start_s: int
    end_s: int | None
    row: int
    line: int


def read_slots(table: Table) -> list[Slot]:
    """In order from 00:00. A row whose end lies past midnight gives the first and the last."""
    spans = [_span(table, row) for row in range(len(table.lines))]
    slots = [
        Slot(start.seconds, end and end.seconds, row, table.lines[row])
        for row, (start, end) in enumerate(spans)
    ]
    _refuse_doubtful_numbers(table, [start for start, _ in spans])
    ordered = sorted(slots, key=lambda slot: slot.start_s % DAY_S)
    for one, other in pairwise(ordered):
        if one.start_s % DAY_S == other.start_s % DAY_S:
            raise InputError(
                f"line {other.line} repeats the start {clock(one.start_s % DAY_S)} of line "
                f"{one.line}; give each time of one day once"
            )
    if ordered[0].start_s == DAY_S and ordered[0].end_s is None:
        raise InputError(
            f"line {ordered[0].line} starts at 24:00, and no slot at 00:00; give the time at which "
            "each slot starts, from 00:00, and not that at which it ends"
        )
    ordered[0] = ordered[0]._replace(start_s=ordered[0].start_s % DAY_S)
    if all(slot.end_s is None for slot in slots):
        _refuse_doubtful_order(slots)
        _note_missing_rows(ordered)
    if ordered[0].start_s and ordered[-1].end_s in (None, 0, DAY_S):
        raise InputError(
            f"no slot starts at 00:00: the earliest, on line {ordered[0].line}, starts at "
            f"{clock(ordered[0].start_s)}; add a row for 00:00"
        )
    for slot, following in zip(ordered, [*ordered[1:], ordered[0]], strict=True):
        _check_end(slot, following)
    return [ordered[-1]._replace(start_s=0), *ordered] if ordered[0].start_s else ordered


def _span(table: Table, row: int) -> tuple[Time, Time | None]:
    def unreadable(what: str, column: Column) -> InputError:
        found = repr(column.cells[row][:40]) if column.cells[row] else "empty"
        return InputError(
            f"line {table.lines[row]}: the {what} is {found}; it must be a time from 00:00 to "
            "24:00, such as 06:30 or 6.5 (begin a comment with #)"
        )

    if not (span := parse_span(table.start.cells[row], table.start.unit_s)):
        raise unreadable("start", table.start)
    start, end = span
    if column := table.end or table.duration:
        if not (end := parse_time(column.cells[row], column.unit_s)):
            raise unreadable("end" if table.end else "duration", column)
        if not table.end:
            end = Time((start.seconds + end.seconds) % DAY_S)
    return start, end


def _refuse_doubtful_numbers(table: Table, starts: list[Time]) -> None:
    """Bare numbers are hours, unless they look like something else."""
    bare = {row: start.seconds for row, start in enumerate(starts) if start.bare}
    if len(bare) == len(starts) and 0 < max(bare.values()) < HOUR_S:
        row, other = max(bare, key=bare.__getitem__), "a fraction of the day, like every start"
    else:
        minutes = {row: seconds // 60 % 60 for row, seconds in bare.items()}
        # 6.10, 6.15, 6.20, 6.30, 6.40 and 6.45, but not the usual 6.25 and 6.5
        odd = [row for row, minute in minutes.items() if minute in (6, 9, 12, 18, 24, 27)]
        if not odd or max(minutes.values()) >= 36:
            return
        row, other = odd[0], "hours and minutes"
    raise InputError(
        f"line {table.lines[row]}: the start {table.start.cells[row]!r} may be decimal hours or "
        f"{other}; write times like 06:30"
    )


def _refuse_doubtful_order(slots: list[Slot]) -> None:
    """In 0, 6, 9, 1, 5 the last two are of the afternoon, and sorting would hide that."""
    falls = [b for a, b in pairwise([*slots, slots[0]]) if b.start_s < a.start_s]
    if 1 < len(falls) < len(slots) - 1 and max(slot.start_s for slot in slots) < 13 * HOUR_S:
        raise InputError(
            f"line {falls[0].line}: {clock(falls[0].start_s)} is out of order, and may be of the "
            "afternoon; use the 24-hour clock, or put the rows in order"
        )


def _note_missing_rows(slots: list[Slot]) -> None:
    lengths = [b - a for a, b in pairwise([*(slot.start_s for slot in slots), DAY_S])]
    usual, count = Counter(lengths).most_common(1)[0]
    if count >= max(_EVEN_SLOTS, 0.8 * len(slots)) and (longest := max(lengths)) > usual:
        slot = slots[lengths.index(longest)]
        logging.getLogger("cranopt").warning(
            "the slot on line %d runs from %s to %s, longer than the rest; is a row missing?",
            *(slot.line, clock(slot.start_s), clock(slot.start_s + longest)),
        )


def _check_end(slot: Slot, following: Slot) -> None:
    if slot.end_s is None:
        return
    short_s = (following.start_s - slot.end_s) % DAY_S
    if short_s not in (0, 1, 60):  # 06:59 and 06:59:59 are ways to write "until 07:00"
        raise InputError(
            f"line {slot.line} ends at {clock(slot.end_s)}, but the next slot, on line "
            f"{following.line}, starts at {clock(following.start_s)}; slots must cover the day "
            "with no gap or overlap"
        )
