"""Caps and costs on sums of power, as the rows that backends see."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.ir.costs import Term
from cranopt.ir.floors import NO_SUMS, SignedSums
from cranopt.ir.lowered import PowerRows
from cranopt.ir.power_caps import NO_CAPS, PowerCaps
from cranopt.ir.quantities import POWERS, Cap, Field, Matrix, Quantity
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet


def has_negative_weight(quantity: Quantity) -> bool:
    return any(part is not None and (part.data < 0).any() for part in quantity.matrices.values())


def signed_elements(quantity: Quantity) -> Mask:
    """Those that take a power away, or count only some streams. No plain cap can say them."""
    by_stream = counts_streams(quantity)
    if not (by_stream or has_negative_weight(quantity)):
        return np.zeros(quantity.size, bool)
    return np.asarray((_weighs(quantity, -1) > 0) | by_stream)


def counts_streams(quantity: Quantity) -> bool:
    """Whether it has the power of only some streams."""
    return any(each.receivers and each.receivers.streams is not None for each in quantity.matrices)


def _weighs(quantity: Quantity, sign: int) -> Floats:
    """(elements,) how many of each one's weights have this sign."""
    counts = ((sign * matrix > 0).sum(1) for matrix in quantity.weights().values())
    return np.asarray(sum(counts, np.zeros(quantity.size)))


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
        self.sum_rows: list[PowerRows] = []
        self._signed: list[tuple[Quantity, Ints, Floats]] = []

    def cap(self, name: str, cap: Cap) -> None:
        if not len(self.max_power_w) and cap.quantity.is_whole("transmit_w"):
            self.max_power_w, every = cap.limit, np.arange(self.count)
            self.rows.append(PowerRows(name, every, every))
            return
        if (is_signed := signed_elements(cap.quantity)).any():
            is_falling = _weighs(cap.quantity, 1) == 0
            elements = np.flatnonzero(is_signed & (cap.limit < np.where(is_falling, 0, np.inf)))
            rows = self.signed(cap.quantity, elements, cap.limit[elements])
            self.sum_rows.append(PowerRows(name, rows, elements))
            cap = replace(cap, limit=np.where(is_signed, np.inf, cap.limit))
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

    def signed(self, quantity: Quantity, elements: Ints, limits: Floats | float = np.inf) -> Ints:
        """Add the powers in these elements to the signed sums, and return their places there."""
        powers = quantity.only(POWERS)
        if not powers.field_names:
            return elements[:0]
        first = sum(len(each) for _, each, _ in self._signed)
        self._signed.append((powers, elements, np.broadcast_to(limits, len(elements))))
        return first + np.arange(len(elements))

    def cost(self, name: str, term: Term) -> None:
        quantity, curves, _ = term
        if not self.curves and quantity.is_whole("transmit_w"):
            self.curves.append(curves)
            return
        if counts_streams(quantity):
            raise InputError(
                f"cost {name!r} is on the power of some streams, which has no curve; take that "
                "power from a goal, or limit it by a constraint"
            )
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
        if not any(len(elements) for _, elements, _ in self._sums):
            return NO_CAPS
        matrix, channels, _ = self._weights(self._sums)
        antennas = len(self.network.column_station)
        heard = np.unique(matrix.indices[matrix.indices >= antennas])
        cells = matrix[:, np.r_[:antennas, heard]].tocoo()
        limits = np.concatenate([limits for _, _, limits in self._sums])
        return PowerCaps(limits, cells.row, cells.col, cells.data, channels[heard - antennas])

    def signed_sums(self, streams: int, served: Ints) -> SignedSums:
        if not any(len(elements) for _, elements, _ in self._signed):
            return NO_SUMS
        weights, probes, first = self._weights(self._signed)
        antennas = len(self.network.column_station)
        used = np.unique(weights.indices)
        counted = np.ones((weights.shape[1], streams), bool)
        noisy = np.ones(weights.shape[1], bool)
        for field, start in first.items():
            if field.receivers is not None and field.receivers.streams is not None:
                own = slice(start, start + len(field.receivers.channel))
                counted[own] = field.receivers.streams
                noisy[own] = False
        alone = used[used < antennas, None] == np.arange(antennas)
        return SignedSums(
            limits=np.concatenate([limits for _, _, limits in self._signed]),
            weights=weights[:, used].toarray(),
            channel=np.vstack([alone, probes[used[len(alone) :] - antennas]]),
            streams=counted[used][:, served],
            noisy=noisy[used],
        )

    def _weights(
        self, sums: list[tuple[Quantity, Ints, Floats]]
    ) -> tuple[Matrix, Complexes, dict[Field, int]]:
        """On the antennas and then on receivers; those receivers; and where each field's start."""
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
        return matrix, channels, first


def reach(field: Field, network: Network, max_power_w: Floats) -> Floats:
    """The most that each element of a power can be, within the stations' limits."""
    if field.receivers is None:
        return max_power_w if field.name == "transmit_w" else max_power_w[network.column_station]
    starts = np.cumsum(network.columns_per_station) - network.columns_per_station
    gains = np.add.reduceat(abs(field.receivers.channel) ** 2, starts, axis=1)
    return np.asarray(np.sqrt(gains * max_power_w).sum(1) ** 2)
