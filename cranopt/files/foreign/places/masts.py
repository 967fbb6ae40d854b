"""Registers give a mast one row for each sector, band or operator."""

import numpy as np
from scipy.spatial import KDTree

from cranopt._base.arrays import Ints
from cranopt.files.foreign.places.record import Places
from cranopt.files.foreign.places.survey import spots_m

_SAME_PLACE_M, _SAME_NAME_M = 2.0, 50.0


def first_rows(sites: Places) -> Ints:
    """For each row, the first row of its mast: one within 2 m, or of its name within 50 m."""
    spots = spots_m(sites)
    tree, first = KDTree(spots), np.full(len(spots), -1)
    for row, spot in enumerate(spots):
        if first[row] >= 0:
            continue
        mast = tree.query_ball_point(spot, _SAME_PLACE_M)
        if (names := sites.names) and names[row]:
            mast += [
                at for at in tree.query_ball_point(spot, _SAME_NAME_M) if names[at] == names[row]
            ]
        first[[at for at in mast if first[at] < 0]] = row
    return first


def disagreeing(sites: Places, first: Ints) -> list[int]:
    """The rows whose type, antennas or limit are not those of their mast's first row."""
    columns = [column for column in (sites.types, sites.antennas, sites.max_power_w) if column]
    return [row for row, at in enumerate(first) if any(c[row] != c[at] for c in columns)]
