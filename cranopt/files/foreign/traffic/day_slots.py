"""The times of a table of one day, as slots that cover the day once."""

import logging
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from cranopt._base.errors import InputError
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S, clock

_EVEN_SLOTS = 8  # so many of one length suggest that all were meant to have it


class Slot(NamedTuple):
    """`row` counts the table's distinct times from 0, and `line` the file's lines from 1."""

    start_s: int
    end_s: int | None
    row: int
    line: int


def ordered_slots(slots: list[Slot]) -> list[Slot]:
    """In order from 00:00. A row whose end lies past midnight gives the first and the last."""
    ordered = sorted(slots, key=lambda slot: slot.start_s % DAY_S)
    if ordered[0].start_s == DAY_S and ordered[0].end_s is None:
        raise InputError(
            f"line {ordered[0].line} starts at 24:00, and no slot at 00:00; give the time at which "
            "each slot starts, from 00:00, and not that at which it ends (for hours 1 to 24, "
            "give --step-min 60)"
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
