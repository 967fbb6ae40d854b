"""Dwell times in a schedule of (slots, cells) that repeats."""

import numpy as np

from cranopt._base.arrays import Mask


def switches(active: Mask) -> Mask:
    """Where a cell wakes or falls asleep, at the start of the slot."""
    return np.asarray(active != np.roll(active, 1, 0))


def short_runs(active: Mask, dwell: int) -> Mask:
    """Where a state begins that lasts fewer than `dwell` slots."""
    starts = switches(active)
    ends_soon = np.zeros_like(starts)
    for ahead in range(1, dwell):
        ends_soon |= np.roll(starts, -ahead, 0)
    return starts & ends_soon


def woken_for_dwell(active: Mask, dwell: int) -> Mask:
    """The schedule without its short sleeps, and with its short wakes made longer."""
    active = active.copy()
    while (short := short_runs(active, dwell)).any():
        if (short & ~active).any():
            active |= short & ~active
        else:
            for ahead in range(1, dwell):
                active |= np.roll(short, ahead, 0)
    return active
