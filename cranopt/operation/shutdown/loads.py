"""The load-coupling model in plain NumPy, by which every slot is verified.

A *row* is a place and a carrier that covers it. Its *home* is the strongest cell there, and its
*server* the strongest that is awake. Powers are in units of the noise.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cranopt import units
from cranopt._base.arrays import Floats, Ints, Mask, sums
from cranopt._base.errors import CranoptError, InputError
from cranopt.model.cells import Cells

NEAREST = 12  # the search hears this many cells of a row, besides those that cover it
RECEIVERS = 4  # how many are kept for each sleeping cell
_THERMAL_DBM_PER_HZ = -174.0
_SUBCARRIER_HZ = 15e3
_AUDIBLE = 0.02
_TOLERANCE = 1e-5
_MOST_ITERATIONS = 5000


class Flow(NamedTuple):
    """One slot after the sleeping cells have handed their traffic on.

    Attributes:
        load: (cells,) the shares of the resource blocks in use.
        lost: (cells,) the share of each cell's area that no awake cell covers.
        receivers: (cells, 4) those that take most of a sleeping cell's traffic, and then -1.
    """

    load: Floats
    lost: Floats
    receivers: Ints


class _Layer(NamedTuple):
    """One carrier. `heard` is (rows, cells), dense or sparse."""

    rows: Ints
    cells: Ints
    heard: Any


class LoadModel:
    """Who hears whom.

    Attributes:
        place, home, weight: (rows,), in the order of the places.
        start: (rows + 1,) where each row's entries begin. They are its strongest cells, in order.
        covering: (rows,) how many of them cover it.
        cell, heard: (entries,).
        area: (cells,) the weight of the rows whose home each is.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.size = len(cells)
        self.capacity_hz = cells.bandwidth_hz * cells.efficiency
        self.carrier = np.unique(cells.carrier_hz, return_inverse=True)[1].astype(np.int64)
        noise_dbm = _THERMAL_DBM_PER_HZ + cells.noise_figure_db
        noise_w = float(units.dbm_to_w(noise_dbm))
        self.covers = float(units.dbm_to_w(cells.min_rsrp_dbm)) / _SUBCARRIER_HZ / noise_w
        self._list_rows(cells.max_power_w / cells.bandwidth_hz / noise_w)
        self.home = self.cell[self.start[:-1]].astype(np.int64)
        self.weight = cells.weights[self.place] / cells.weights.max()
        self.area = sums(self.home, self.weight, self.size)
        self.sector = self._overlapping() if cells.sector is None else cells.sector

    def _list_rows(self, density: Floats) -> None:
        gain = self.cells.gain.tocsc() if sparse.issparse(self.cells.gain) else self.cells.gain
        layers, lists = [], []
        for carrier in range(self.carrier.max() + 1):
            members = np.flatnonzero(self.carrier == carrier)
            places, heard = self._covered(gain[:, members], density[members])
            lists.append(self._strongest(heard, members))
            # Single precision halves the time, and errs far below the tolerance.
            layers.append((places, members, heard.astype(np.float32)))
        place = np.concatenate([places for places, _, _ in layers])
        if not len(place):
            raise InputError(
                f"no cell covers any place with {self.cells.min_rsrp_dbm:g} dBm in 15 kHz; check "
                "the gains, the places' weights, and that max_power_w is in watts"
            )
        order = np.argsort(place, kind="stable")
        rows = np.split(np.argsort(order), np.cumsum([len(places) for places, _, _ in layers]))
        self._layers = [_Layer(own, *layer[1:]) for own, layer in zip(rows, layers, strict=False)]
        self.place = place[order]
        entries = sparse.vstack(lists, "csr")[order]
        entries.sort_indices()  # so that of equally strong cells the first one wins
        self.start = entries.indptr.astype(np.int64)
        row = np.arange(len(order)).repeat(np.diff(self.start))
        by_strength = np.lexsort((-entries.data, row))
        self.cell = entries.indices[by_strength]
        self.heard = entries.data[by_strength]
        self.covering = np.bincount(row[self.heard >= self.covers], minlength=len(order))

    def _covered(self, gain: Any, density: Floats) -> tuple[Ints, Any]:
        """The places that one carrier covers, and what they hear of its cells."""
        if sparse.issparse(gain) or 4 * np.count_nonzero(gain) < gain.size:
            heard = sparse.csr_array(sparse.csr_array(gain).multiply(density))
        else:
            heard = gain * density
        is_covered = (heard >= self.covers).sum(1) > 0
        places = np.flatnonzero(is_covered & (self.cells.weights > 0))
        return places, heard[places]

    def _strongest(self, heard: Any, members: Ints) -> Any:
        """The same with a column for every cell, and without those that are too weak to list."""
        least = min(_AUDIBLE, self.covers)
        if sparse.issparse(heard):
            kept = sparse.csr_array(heard.multiply(heard >= least))
        else:
            rank = max(len(members) - NEAREST, 0)
            weakest = np.partition(heard, rank, 1)[:, [rank]].clip(least, self.covers)
            kept = sparse.csr_array(heard * (heard >= weakest))
        parts = kept.data, members[kept.indices].astype(np.int32), kept.indptr
        return sparse.csr_array(parts, (heard.shape[0], self.size))

    def _overlapping(self) -> Ints:
        """Sectors from the gains: each cell follows the lowest carrier's on most of its places."""
        lowest = self.home[self.place.searchsorted(self.place)]
        votes = sparse.csr_array((self.weight, (self.home, lowest)), (self.size, self.size))
        sector = np.where(self.area > 0, np.ravel(votes.argmax(1)), np.arange(self.size))
        for _ in self._layers:
            sector = sector[sector]
        return sector

    def lowest_carriers(self) -> Mask:
        """(cells,) those on the lowest carrier of their sector."""
        lowest = np.full(self.size, np.inf)
        np.minimum.at(lowest, self.sector, self.cells.carrier_hz)
        return np.asarray(self.cells.carrier_hz == lowest[self.sector])

    def overlaps(self) -> Any:
        """(cells, cells) sparse: the area that two cells share, on one carrier or on two."""
        rows = np.flatnonzero(self.covering > 1)
        second = self.cell[self.start[rows] + 1]
        beside = sparse.csr_array((self.weight[rows], (self.home[rows], second)), (self.size,) * 2)
        shape = len(self.cells.weights), self.size
        homes = sparse.csr_array((np.sqrt(self.weight), (self.place, self.home)), shape)
        return beside + beside.T + homes.T @ homes

    def total_heard(self, busy: Floats) -> Floats:
        """(rows,) from all the cells of the carrier, which send for these shares of the time."""
        total = np.empty(len(self.home))
        for layer in self._layers:
            total[layer.rows] = layer.heard @ busy[layer.cells].astype(np.float32)
        return total

    def flow(self, counted: Floats, awake: Mask, guess: Floats | None = None) -> Flow:
        """The one fixed point of the loads. A `guess` at it only saves iterations."""
        if awake.all():  # the demand is defined so
            return Flow(counted, np.zeros(self.size), np.full((self.size, RECEIVERS), -1))
        places = len(self.cells.weights)
        demand = self._demand(counted)
        server, signal = self._servers(awake)
        width = np.where(signal > 0, self.cells.bandwidth_hz[server], 0)
        all_widths = sums(self.place, width, places)[self.place]
        share = width / np.maximum(all_widths, 1)
        leaving = demand * ~awake[self.home]
        carried = demand - leaving + share * sums(self.place, leaving, places)[self.place]

        kept = counted * (self.area == 0) * awake
        load = (counted if guess is None else guess) * awake
        for _ in range(_MOST_ITERATIONS):
            before = load
            load = kept + sums(server, carried / self._rates(server, signal, before), self.size)
            if (abs(load - before) <= _TOLERANCE * np.maximum(load, 1)).all():
                break
        else:
            raise CranoptError(f"the loads have not settled in {_MOST_ITERATIONS} iterations")
        lost = sums(self.home, self.weight * (all_widths == 0), self.size)
        lost_share = lost / np.where(self.area > 0, self.area, 1)
        return Flow(load, lost_share, self._receivers(leaving, server, share))

    def _demand(self, counted: Floats) -> Floats:
        """(rows,) bit/s, with which the network gives back its counters when all is awake."""
        rates = self._rates(self.home, self.heard[self.start[:-1]], counted)
        needed = sums(self.home, self.weight / rates, self.size)
        return np.asarray(self.weight * counted[self.home] / needed[self.home])

    def _servers(self, awake: Mask) -> tuple[Ints, Floats]:
        """(rows,) each one's server and its signal, which is 0 where no awake cell covers it."""
        server = self.home.copy()
        signal = np.zeros(len(server))
        rows = np.arange(len(server))
        for rank in range(self.covering.max()):
            rows = rows[self.covering[rows] > rank]
            entries = self.start[rows] + rank
            found = awake[self.cell[entries]]
            server[rows[found]] = self.cell[entries[found]]
            signal[rows[found]] = self.heard[entries[found]]
            rows = rows[~found]
        return server, signal

    def _rates(self, server: Ints, signal: Floats, load: Floats) -> Floats:
        busy = np.minimum(load, 1)
        interference = np.maximum(self.total_heard(busy) - signal * busy[server], 0)
        bits = np.log2(1 + signal / (1 + interference)).clip(1e-12, self.cells.max_bits_per_hz)
        return np.asarray(self.capacity_hz[server] * bits)

    def _receivers(self, leaving: Floats, server: Ints, share: Floats) -> Ints:
        shape = len(self.cells.weights), self.size
        source = sparse.csr_array((leaving, (self.place, self.home)), shape)
        target = sparse.csr_array((share, (self.place, server)), shape)
        return largest(source.T @ target, RECEIVERS)[0]


def largest(matrix: Any, count: int) -> tuple[Ints, Floats]:
    """The columns and values of each row's largest entries in a sparse array; then -1 and 0."""
    entries = matrix.tocoo()
    order = np.lexsort((-entries.data, entries.row))
    row = entries.row[order]
    rank = np.arange(len(row)) - row.searchsorted(row)
    kept = (rank < count) & (entries.data[order] > 0)
    columns = np.full((matrix.shape[0], count), -1, np.int64)
    values = np.zeros(columns.shape)
    columns[row[kept], rank[kept]] = entries.col[order][kept]
    values[row[kept], rank[kept]] = entries.data[order][kept]
    return columns, values
