"""Caps and costs on sums of power, as the rows that backends see."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.ir.costs import Term
from cranopt.ir.lowered import PowerRows
from cranopt.ir.power_caps import NO_CAPS, PowerCaps
from cranopt.ir.quantities import Cap, Field, Matrix, Quantity
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet


def has_negative_weight(quantity: Quantity) -> bool:
    return any(part is not None and (part.data < 0).any() for part in quantity.matrices.values())


class BudgetRows:
    """The stations' powers and the other sums of power, under construction."""

    def __init__(self, network: Network) -> None:
        self.network, self.count = network, network.stations
        self.max_power_w = np.zeros(0)
        self.rows: list[PowerRows] = []
        self.curves: list[CurveSet] = []
        self.silenced: dict[str, Mask] = {}  # by a limit of zero, the antennas that stay off
        self._sums: list[tuple[Quantity, Ints, Floats]] = []
        self._later: list[CurveSet] = []
        self.floor_rows: list[PowerRows] = []
        self._floors: list[tuple[Quantity, Ints, Floats]] = []

    def cap(self, name: str, cap: Cap) -> None:
        if not len(self.max_power_w) and cap.quantity.is_whole("transmit_w"):
            self.max_power_w, every = cap.limit, np.arange(self.count)
            self.rows.append(PowerRows(name, every, every))
            return
        if has_negative_weight(cap.quantity):
            cap = self._without_floors(name, cap)
        heard = "received_w" in cap.quantity.field_names
        if (cap.limit < 0).any() or (heard and (cap.limit == 0).any()):
            raise InputError(
                f"constraint {name!r} is {cap}, but its limit must be a positive number of watts "
                "(cranopt.units converts from dBm)"
            )
        if len(off := np.flatnonzero(cap.limit == 0)):
            self.silenced[name] = self._cells(cap.quantity, {})[off].sum(0) > 0
        elements = np.flatnonzero((cap.limit > 0) & (cap.limit < self._unreached(cap.quantity)))
        self.rows.append(PowerRows(name, self.count + np.arange(len(elements)), elements))
        self._add(
            cap.quantity, elements, cap.limit[elements], CurveSet.lines(np.zeros(len(elements)))
        )

    def _without_floors(self, name: str, cap: Cap) -> Cap:
        """Its lower limits become floors, and no limit is left in their place."""
        matrices = cap.quantity.weights().values()
        falls, rises = (sum((sign * each > 0).sum(1) for each in matrices) > 0 for sign in (-1, 1))
        if np.any(falls & rises):
            raise InputError(
                f"constraint {name!r} is {cap}: a difference of powers is not built. Give each sum "
                "an upper or a lower limit of its own"
            )
        elements = np.flatnonzero(falls & (cap.limit < 0))
        first = sum(len(rows.elements) for rows in self.floor_rows)
        self.floor_rows.append(PowerRows(name, first + np.arange(len(elements)), elements))
        self._floors.append((-cap.quantity, elements, -cap.limit[elements]))
        return replace(cap, limit=np.where(falls, np.inf, cap.limit))

    def cost(self, name: str, term: Term) -> None:
        quantity, curves, _ = term
        if not self.curves and quantity.is_whole("transmit_w"):
            self.curves.append(curves)
            return
        if curves.jump_w.any() and quantity.field_names != {"transmit_w"}:
            raise InputError(
                f"cost {name!r} jumps at zero in {quantity}; only stations and links switch off, "
                "so put the jump on transmit_w, active or clusters"
            )
        limits = self._unreached(quantity)  # since backends take only finite ones
        self._add(quantity, np.arange(quantity.size), limits, curves)

    def _unreached(self, quantity: Quantity) -> Floats:
        """More than each element can be within the stations' limits."""
        tops = {field: reach(field, self.network, self.max_power_w) for field in quantity.matrices}
        return 2 * quantity.value(tops) + 1e-100

    def _add(self, quantity: Quantity, elements: Ints, limits: Floats, curves: CurveSet) -> None:
        self._sums.append((quantity, elements, limits))
        self._later.append(curves)
        self.count += len(elements)

    def _cells(self, quantity: Quantity, first: Mapping[Field, int], width: int = 0) -> Matrix:
        """The quantity's weights on antennas, and on receivers from their `first` columns."""
        from scipy import sparse

        owner = self.network.column_station
        total = sparse.csr_array((quantity.size, width or len(owner)))
        for field, matrix in quantity.weights().items():
            cells = (matrix[:, owner] if field.name == "transmit_w" else matrix).tocoo()
            places = cells.row, cells.col + first.get(field, 0)
            total = total + sparse.csr_array((cells.data, places), total.shape)
        return total

    def power_caps(self) -> PowerCaps:
        self.curves += self._later
        return self._matrix(self._sums)

    def power_floors(self) -> PowerCaps:
        return self._matrix(self._floors)

    def _matrix(self, sums: list[tuple[Quantity, Ints, Floats]]) -> PowerCaps:
        if not any(len(elements) for _, elements, _ in sums):
            return NO_CAPS
        from scipy import sparse

        antennas = len(self.network.column_station)
        first: dict[Field, int] = {}
        channels = np.zeros((0, antennas), complex)
        for field in (field for quantity, _, _ in sums for field in quantity.matrices):
            if field.receivers is not None and field not in first:
                first[field] = antennas + len(channels)
                channels = np.vstack([channels, field.receivers.channel])
        width = antennas + len(channels)
        blocks = [self._cells(quantity, first, width)[rows] for quantity, rows, _ in sums]
        matrix = sparse.csr_array(sparse.vstack(blocks))
        matrix.eliminate_zeros()
        heard = np.unique(matrix.indices[matrix.indices >= antennas])
        cells = matrix[:, np.r_[:antennas, heard]].tocoo()
        limits = np.concatenate([limits for _, _, limits in sums])
        return PowerCaps(limits, cells.row, cells.col, cells.data, channels[heard - antennas])


def reach(field: Field, network: Network, max_power_w: Floats) -> Floats:
    """The most that each element of a power can be, within the stations' limits."""
    if field.receivers is None:
        return max_power_w if field.name == "transmit_w" else max_power_w[network.column_station]
    starts = np.cumsum(network.columns_per_station) - network.columns_per_station
    gains = np.add.reduceat(abs(field.receivers.channel) ** 2, starts, axis=1)
    return np.asarray(np.sqrt(gains * max_power_w).sum(1) ** 2)
