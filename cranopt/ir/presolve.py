"""What a cap on counts settles before any solve: who must be awake, and which links cannot be."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Mask, sums
from cranopt.ir.counts import CountCap
from cranopt.ir.quantities import Cap, Matrix


class Settled(NamedTuple):
    anchored: Mask  # (stations,) awake in every plan, even if silent
    excluded: dict[str, Mask]  # by cap, the (users, stations) links that it rules out


def pinned_by(cap: Cap) -> Mask | None:
    """The mask, if the cap is `active >= mask`. That is common, and needs no sparse algebra."""
    if len(cap.quantity.matrices) != 1:
        return None
    ((field, matrix),) = cap.quantity.matrices.items()
    if field.name != "active" or matrix is None or matrix.shape != 2 * field.shape:
        return None
    every = np.arange(field.shape[0] + 1)
    is_diagonal = np.array_equal(matrix.indptr, every) and np.array_equal(
        matrix.indices, every[:-1]
    )
    is_mask = (cap.limit == 0) | (cap.limit == -1)
    return cap.limit < 0 if is_diagonal and (matrix.data == -1).all() and is_mask.all() else None


def settle(caps: list[CountCap], links: Mask, link_mbps: Floats, anchored: Mask) -> Settled:
    """A switch is settled if the other way breaks a row, however the rest are set.

    `link_mbps` is what each of the (users, stations) `links` adds to its station's backhaul.
    """
    anchored, excluded = anchored.copy(), {}
    index = np.flatnonzero(links)
    station = index % links.shape[1]
    weights = [cap.counts.on(index).carrying(station, link_mbps.ravel()[index]) for cap in caps]
    for cap, by_link in zip(caps, weights, strict=True):
        room = cap.allowed - lowest(cap.counts.stations) - lowest(by_link)
        anchored |= _beyond(-cap.counts.stations, room)
    for cap, by_link in zip(caps, weights, strict=True):
        counts = cap.counts.anchoring(anchored)
        room = cap.allowed - counts.offset - lowest(counts.stations) - lowest(by_link)
        room = np.where(room < 0, np.inf, room)  # hopeless anyway, which is reported by name
        out = _beyond(by_link, room) | _beyond(counts.stations, room)[station]
        if out.any():
            excluded[cap.name] = np.zeros_like(links)
            excluded[cap.name].flat[index[out]] = True
    return Settled(anchored, excluded)


def still_open(caps: list[CountCap], links: Mask, fixed: bool) -> list[CountCap]:
    """Without the caps on stations alone that no choice among these links can break any more."""
    if fixed or any((cap.counts.stations.data < 0).any() for cap in caps):  # silent ones may wake
        return caps
    usable = 1.0 * links.any(0)

    def is_open(cap: CountCap) -> bool:
        stations, by_link, by_rate, offset = cap.counts
        return bool(by_link.nnz or by_rate.nnz or (stations @ usable + offset > cap.allowed).any())

    return list(filter(is_open, caps))


def lowest(weights: Matrix) -> Floats:
    """The least that each row can be, over all settings of its switches."""
    cells = weights.tocoo()
    return sums(cells.row, np.minimum(cells.data, 0), weights.shape[0])


def _beyond(weights: Matrix, room: Floats) -> Mask:
    """The columns with a positive weight that is more than its row's room."""
    cells = weights.tocoo()
    return sums(cells.col, cells.data > np.maximum(room[cells.row], 0), weights.shape[1]) > 0
