"""The cheapest repeating schedule through given sets of awake stations, by dynamic programming.

A partial schedule's state is its present set, and the slots in which each station may switch.
Where these states are few, all are kept and the result is the best there is. Otherwise the most
promising are kept, by two estimates of the cost to come: one that ignores the dwell times, and
one in which all stations dwell whenever any has switched. The first is a lower bound, and the
second is a schedule that can always be followed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, Mask

_TIE_WH = 1e-4  # a switch always costs this, so that no station changes for nothing
_ROUNDING_H = 1e-9
_EXTENSIONS = 2**15  # partial schedules times sets, in one slot
_FEWEST_KEPT = 32
_MOST_KEPT = 512
_STARTS_TIMES_SETS = 256
_FEWEST_STARTS = 3


def cheapest_cycle(
    watts: Floats,
    sets: Mask,
    duration_h: Floats,
    switch_wh: ArrayLike = 0.0,
    min_dwell_h: ArrayLike = 0.0,
    report: Callable[[], object] = lambda: None,
    weights: Floats | None = None,
) -> Ints | None:
    """The index of a set for each slot, or None if no schedule was found.

    The last slot is followed by the first, and the slots may add up to any period.

    Args:
        watts: (slots, sets) what each set draws in each slot; inf where it may not be used.
        sets: (sets, stations) who is awake.
        duration_h: (slots,) their lengths.
        switch_wh: what it costs to wake or to fall asleep; one value, or one per station.
        min_dwell_h: how long a station then keeps its state; one value, or one per station.
        report: called for each slot of each pass. It may raise an exception to stop the work.
        weights: (slots,) what a watt-hour counts for in each, and in the switches at its start.
    """
    usable = np.isfinite(watts)
    if not usable.any(1).all():
        return None
    columns = np.flatnonzero(usable.any(0))
    # The cycle is cut at the busiest slot, around which the fewest sets are worth having.
    slots = np.roll(np.arange(len(watts)), -int(watts.min(1).argmax()))
    hours = duration_h[slots]
    weights = np.ones(len(slots)) if weights is None else weights[slots]
    extra_wh = (watts - watts.min(1, keepdims=True))[np.ix_(slots, columns)]
    extra_wh *= (weights * hours)[:, None]
    rules = _Rules.of(sets[columns], switch_wh, min_dwell_h, report, np.r_[weights, weights[0]])

    constant_wh = extra_wh.sum(0)
    best_wh = constant_wh.min()
    best = np.full(len(slots), constant_wh.argmin())
    for start in _starts(extra_wh, hours, rules):
        if found := _search(extra_wh, hours, rules, start, best_wh):
            best_wh, best = found
    return columns[best[np.argsort(slots)]] if np.isfinite(best_wh) else None


class _Rules(NamedTuple):
    """Stations that are awake in the same sets, and dwell as long, form one group."""

    awake: Mask  # (sets, groups)
    dwell_h: Floats  # (groups,)
    switch_wh: Floats  # (sets, sets)
    report: Callable[[], object]
    weights: Floats  # (slots + 1,) of a switch at the start of each

    @classmethod
    def of(
        cls,
        sets: Mask,
        switch_wh: ArrayLike,
        dwell_h: ArrayLike,
        report: Callable[[], object],
        weights: Floats,
    ) -> "_Rules":
        stations = sets.shape[1]
        each_wh = np.broadcast_to(np.asarray(switch_wh, float), stations) + _TIE_WH
        leaving_wh = (sets * each_wh) @ ~sets.T
        groups = np.unique(np.c_[sets.T, np.broadcast_to(dwell_h, stations)].astype(float), axis=0)
        # A group with no dwell time, or one that never switches, needs no state.
        groups = groups[(groups[:, -1] > 0) & (np.ptp(groups[:, :-1], axis=1) > 0)]
        return cls(groups[:, :-1].T > 0, groups[:, -1], leaving_wh + leaving_wh.T, report, weights)

    @property
    def longest_h(self) -> float:
        return float(self.dwell_h.max(initial=0))


class _CostToGo:
    """The least cost from each slot on, if all stations wait for `dwell_h` after any switch.

    The last row of `cost_wh` is the slot that follows the period.
    """

    def __init__(self, cost_wh: Floats, start_h: Floats, dwell_h: float, rules: _Rules) -> None:
        rows, sets = cost_wh.shape
        unusable = np.isinf(cost_wh)
        self._summed_wh = np.r_[np.zeros((1, sets)), np.where(unusable, 0, cost_wh).cumsum(0)]
        self._unusable = np.r_[np.zeros((1, sets)), unusable.cumsum(0)]
        self.release = start_h.searchsorted(start_h + dwell_h - _ROUNDING_H)
        # By the set of the slot before, for stations that are free to switch.
        self.free_wh = np.zeros((rows + 1, sets))
        every = np.arange(sets)
        for slot in reversed(range(rows)):
            rules.report()
            self.free_wh[slot] = cost_wh[slot] + self.free_wh[slot + 1]
            if self.release[slot] < rows:
                entering_wh = self.held(slot, max(self.release[slot], slot + 1), every)
                weight = rules.weights[slot]
                switched_wh = weight * _after_a_switch(entering_wh / weight, rules.switch_wh)
                np.minimum(self.free_wh[slot], switched_wh, out=self.free_wh[slot])

    def held(self, slot: int, release: Ints | int, sets: Ints) -> Floats:
        """The cost from `slot` on, where each of `sets` is kept until the slot `release`."""
        kept_wh = self._summed_wh[release, sets] - self._summed_wh[slot, sets]
        usable = self._unusable[release, sets] == self._unusable[slot, sets]
        return np.where(usable, kept_wh + self.free_wh[release, sets], np.inf)


def _after_a_switch(entering_wh: Floats, switch_wh: Floats) -> Floats:
    """From each set, the cost of the best one to enter."""
    best = entering_wh.argmin()
    # By the triangle inequality, no other set can beat the cheapest from anywhere.
    rivals = entering_wh < entering_wh[best] + switch_wh[best]
    rivals[best] = True
    return np.asarray((switch_wh[rivals] + entering_wh[rivals, None]).min(0))


def _starts(cost_wh: Floats, hours: Floats, rules: _Rules) -> Ints:
    """The sets to try in the first slot, by what a period before and a period after it cost."""
    usable = np.flatnonzero(np.isfinite(cost_wh[0]))
    most = max(_STARTS_TIMES_SETS // cost_wh.shape[1], _FEWEST_STARTS)
    if len(usable) <= most:
        return np.asarray(usable[cost_wh[0, usable].argsort(kind="stable")])
    forward = np.r_[np.arange(len(hours)), 0]
    orders = []
    for dwell_h in dict.fromkeys((rules.longest_h, 0.0)):
        total_wh = cost_wh[0, usable].copy()
        for way in (forward, forward[::-1]):
            start_h = np.r_[0, hours[way[:-1]].cumsum()]
            along = rules._replace(weights=rules.weights[way])
            total_wh += _CostToGo(cost_wh[way], start_h, dwell_h, along).free_wh[1, usable]
        orders.append(usable[total_wh.argsort(kind="stable")])
    return np.array(list(dict.fromkeys(np.transpose(orders).ravel()))[:most])


class _Partial(NamedTuple):
    """Schedules up to some slot, one in each row."""

    cost_wh: Floats
    present: Ints  # the set in that slot
    earliest: Ints  # (rows, groups) the first slot in which each may switch again
    latest: Ints  # and the last, since its first switch comes round again in the next period


def _search(
    cost_wh: Floats, hours: Floats, rules: _Rules, start: int, to_beat_wh: float
) -> tuple[float, Ints] | None:
    """The cheapest cycle from the set `start` and back to it, if that is below `to_beat_wh`."""
    slots, sets = cost_wh.shape
    start_h = np.r_[0, hours.cumsum()]
    cost_wh = np.r_[cost_wh, [np.where(np.arange(sets) == start, 0, np.inf)]]
    lower = _CostToGo(cost_wh, start_h, 0.0, rules)
    if cost_wh[0, start] + lower.free_wh[1, start] >= to_beat_wh:
        return None
    upper = _CostToGo(cost_wh, start_h, rules.longest_h, rules) if rules.longest_h else lower
    # With no dwell times the lower bound is exact, so it is enough to follow it.
    most = int(np.clip(_EXTENSIONS // sets, _FEWEST_KEPT, _MOST_KEPT)) if rules.longest_h else 1
    never = np.zeros((1, len(rules.dwell_h)), np.int64)
    partial = _Partial(cost_wh[0, [start]], np.array([start]), never, never + slots)
    history = []
    for slot in range(1, slots + 1):
        rules.report()
        total_wh = _extended_wh(partial, slot, rules) + cost_wh[slot]
        parent, chosen = np.nonzero(total_wh + lower.free_wh[slot + 1] < to_beat_wh)
        if not len(parent):
            return None
        spent_wh = total_wh[parent, chosen]
        release = np.maximum(partial.earliest.max(1, initial=0), slot + 1)[parent]
        release[chosen != partial.present[parent]] = max(upper.release[slot], slot + 1)
        to_come_wh = lower.free_wh[slot + 1, chosen], upper.held(slot + 1, release, chosen)
        estimates_wh = spent_wh + np.array(to_come_wh)

        rows = _most_promising(estimates_wh, 2 * most)
        longer = _moved(partial, parent[rows], chosen[rows], spent_wh[rows], slot, start_h, rules)
        kept = _distinct(longer, most)
        kept = kept[_most_promising(estimates_wh[:, rows[kept]], most)]
        partial = _Partial._make(field[kept] for field in longer)
        history.append((parent[rows[kept]], partial.present))
    return float(partial.cost_wh.min()), _traced(history, int(partial.cost_wh.argmin()))


def _extended_wh(partial: _Partial, slot: int, rules: _Rules) -> Floats:
    """(rows, sets) the cost after switching to each set; inf where a dwell time forbids that."""
    locked = (partial.earliest > slot) | (partial.latest < slot)
    awake = rules.awake[partial.present]
    # Each locked group that would switch adds 1.
    signs = (locked * (1 - 2 * awake)).astype(np.float32)
    broken = signs @ rules.awake.T.astype(np.float32) + (locked & awake).sum(1, keepdims=True)
    switch_wh = rules.weights[slot] * rules.switch_wh[partial.present]
    return np.where(broken > 0, np.inf, partial.cost_wh[:, None] + switch_wh)


def _moved(
    partial: _Partial,
    parent: Ints,
    chosen: Ints,
    cost_wh: Floats,
    slot: int,
    start_h: Floats,
    rules: _Rules,
) -> _Partial:
    """The rows `parent`, each continued with its set of `chosen`."""
    switched = rules.awake[partial.present[parent]] != rules.awake[chosen]
    wait_h = rules.dwell_h - _ROUNDING_H
    release = start_h.searchsorted(start_h[slot] + wait_h)
    deadline = start_h.searchsorted(start_h[slot] + start_h[-1] - wait_h, "right") - 1
    earliest = np.where(switched, release, partial.earliest[parent])
    earliest[earliest <= slot + 1] = 0  # so that equal states look equal
    latest = np.minimum(partial.latest[parent], np.where(switched, deadline, len(start_h)))
    return _Partial(cost_wh, chosen, earliest, latest)


def _distinct(partial: _Partial, most: int) -> Ints:
    """The cheapest row in each state. In a crowd, rows that differ only in `latest` are one."""
    order = partial.cost_wh.argsort(kind="stable")
    state = np.c_[partial.present, partial.earliest]
    if len(order) <= most:
        state = np.c_[state, partial.latest]
    state = np.ascontiguousarray(state[order], np.int32)
    return order[np.unique(state.view(f"V{state[0].nbytes}"), return_index=True)[1]]


def _most_promising(estimates_wh: Floats, most: int) -> Ints:
    """About `most` columns: the cheapest by each row of estimates."""
    if estimates_wh.shape[1] <= most:
        return np.arange(estimates_wh.shape[1])
    each = max(most // len(estimates_wh), 1)
    return np.unique(estimates_wh.argpartition(each - 1, axis=1)[:, :each])


def _traced(history: list[tuple[Ints, Ints]], row: int) -> Ints:
    """The sets that led to a row of the last step, whose own set is that of the first slot."""
    backwards = []
    for parent, present in reversed(history):
        backwards.append(present[row])
        row = parent[row]
    return np.roll(backwards[::-1], 1)
