"""The cheapest cycle through given sets of awake stations, as a small integer program."""

import numpy as np

from cranopt._arrays import Floats, Ints, Mask
from cranopt.model.traffic import DAY_H, Traffic

_TIE_WH = 1e-4  # a switch always costs this, so that no station changes for nothing
_NODES = 5000


def cheapest_cycle(
    traffic: Traffic, sets: Mask, watts: Floats, switch_wh: float, min_dwell_h: float
) -> Ints | None:
    """One of the (sets, stations) for each slot, given (slots, sets) watts that may be inf.

    A station that switches keeps its new state for `min_dwell_h`. None if no cycle was found.
    """
    from scipy import optimize, sparse

    slot, chosen = np.isfinite(watts).nonzero()
    slots = len(watts)
    if len(np.unique(slot)) < slots:
        return None
    # Stations that are awake in the same sets switch together, and those in all or none never do.
    patterns, members = np.unique(sets[chosen].T, axis=0, return_counts=True)
    varies = patterns.any(1) & ~patterns.all(1)
    patterns, members = patterns[varies], members[varies]
    group, choice = patterns.nonzero()
    cells = len(patterns) * slots
    awake = sparse.csr_array(
        (np.ones(len(group)), (group * slots + slot[choice], choice)), (cells, len(slot))
    )
    one = sparse.csr_array((np.ones(len(slot)), (slot, np.arange(len(slot)))))

    def by_group(matrix: Floats | Mask) -> "sparse.csr_array":
        return sparse.csr_array(sparse.kron(np.eye(len(patterns)), sparse.csr_array(1.0 * matrix)))

    since_h = (traffic.start_h[:, None] - traffic.start_h) % DAY_H
    recent = by_group(since_h < max(min_dwell_h - 1e-9, 1e-12))
    change = by_group(np.eye(slots) - np.roll(np.eye(slots), 1, axis=0)) @ awake
    same, none = by_group(np.eye(slots)), 0 * one @ awake.T
    # The variables are the choices, then each group's wakings, then its fallings asleep.
    rows = [[one, none, none], [change, -same, same], [-awake, recent, None], [awake, None, recent]]
    sizes = [slots, cells, cells, cells]
    low, high = np.repeat([1, 0, -np.inf, -np.inf], sizes), np.repeat([1, 0, 0, 1], sizes)
    extra_wh = (watts - watts.min(1, keepdims=True))[slot, chosen] * traffic.duration_h[slot]
    switching_wh = np.repeat(members * (switch_wh + _TIE_WH), slots)
    found = optimize.milp(
        np.r_[extra_wh, switching_wh, switching_wh],
        constraints=optimize.LinearConstraint(sparse.bmat(rows, "csr"), low, high),
        integrality=np.repeat([1, 0], [len(slot), 2 * cells]),
        bounds=optimize.Bounds(0, 1),
        options={"mip_rel_gap": 1e-7, "node_limit": _NODES},
    )
    return None if found.x is None else chosen[found.x[: len(slot)] > 0.5]
