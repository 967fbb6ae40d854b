"""Places that each hear only the cells near them, so that the gains grow linearly."""

from typing import Any

import numpy as np

from cranopt import units
from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES
from cranopt.scenarios.propagation import Propagation

_HEARD = 32  # of each carrier, at one place
_NEAREST = 57  # the rows of each carrier from which those are chosen: two rings of sites
_BATCH = 200  # places
_REACH = 0.75  # of the distance to a site's third neighbour
_LONE_SITE_M = 700.0
_FURTHEST_M = 5000.0


def check_size(propagation: Propagation, places: int) -> None:
    """Refuse more places than `Cells` could hold."""
    sizes = np.unique(propagation.carrier_hz[propagation.layout.row], return_counts=True)[1]
    if (gains := places * int(np.minimum(sizes, _HEARD).sum())) > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"{places:,} places on {len(sizes)} carriers need {gains:,} gains, past the limit of "
            f"{MAX_CHANNEL_ENTRIES:,}; take fewer places_per_sector, or a smaller area"
        )


def around_sites(rng: np.random.Generator, propagation: Propagation, count: int) -> Floats:
    """As many for each site, even over a disc that overlaps those of its neighbours."""
    from scipy.spatial import KDTree

    first_rows = np.unique(propagation.layout.row_site, return_index=True)[1]
    sites_m = np.unique(propagation.row_m[first_rows], axis=0)
    apart_m = np.array([_LONE_SITE_M])
    if len(sites_m) > 1:
        apart_m = KDTree(sites_m).query(sites_m, min(4, len(sites_m)))[0][:, -1]
    reach_m = np.clip(_REACH * apart_m, propagation.model.least_side_m / 2, _FURTHEST_M)
    site = np.arange(count) % len(sites_m)
    offset = reach_m[site] * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    return np.asarray(sites_m[site] + np.c_[offset.real, offset.imag])


def sparse_gains(rng: np.random.Generator, propagation: Propagation, places_m: Floats) -> Any:
    """(places, stations), with the places in an order that keeps neighbours together."""
    from scipy import sparse
    from scipy.spatial import KDTree

    layout = propagation.layout
    row_carrier = np.unique(propagation.carrier_hz, return_inverse=True)[1]
    layers = [np.flatnonzero(row_carrier == each) for each in range(row_carrier.max() + 1)]
    trees = [KDTree(propagation.row_m[rows]) for rows in layers]
    ordered_m = places_m[KDTree(places_m).indices]
    blocks = []
    for batch_m in np.array_split(ordered_m, -(-len(ordered_m) // _BATCH)):
        near = [
            rows[np.unique(tree.query(batch_m, min(_NEAREST, len(rows)))[1])]
            for rows, tree in zip(layers, trees, strict=True)
        ]
        gain_db, stations = propagation.gain_db_from(rng, batch_m, np.sort(np.concatenate(near)))
        strongest = []
        for carrier in range(len(layers)):
            own = np.flatnonzero(row_carrier[layout.row[stations]] == carrier)
            strongest.append(own[np.argsort(-gain_db[:, own], 1, kind="stable")[:, :_HEARD]])
        kept = np.sort(np.hstack(strongest), 1)
        gain = units.db_to_ratio(np.minimum(np.take_along_axis(gain_db, kept, 1), 0))
        starts = np.arange(len(kept) + 1, dtype=np.int32) * kept.shape[1]
        parts = gain.ravel(), stations[kept].ravel().astype(np.int32), starts
        blocks.append(sparse.csr_array(parts, (len(kept), len(layout.row))))
    return sparse.vstack(blocks, "csr")
