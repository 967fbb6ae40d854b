"""Quantities of switches and rates, in the form that bounds, rounding and searches read."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt.ir.quantities import Matrix, Quantity


class Counts(NamedTuple):
    """Rows of  stations @ awake + links @ used + backhaul @ mbps + offset.

    The columns of `links` are the network's (users, stations), flattened, until `on` picks some.
    """

    stations: Matrix
    links: Matrix
    backhaul: Matrix
    offset: Floats

    @classmethod
    def of(cls, quantity: Quantity, users: int, stations: int) -> "Counts":
        from scipy import sparse

        given = {field.name: matrix for field, matrix in quantity.weights().items()}
        widths = {"active": stations, "clusters": users * stations, "backhaul_mbps": stations}
        first, second, third = (
            given[name] if name in given else sparse.csr_array((quantity.size, width))
            for name, width in widths.items()
        )
        return cls(first, second, third, np.zeros(quantity.size))

    @classmethod
    def stacked(cls, parts: "list[Counts]") -> "Counts":
        from scipy import sparse

        first, second, third = (
            sparse.csr_array(sparse.vstack([part[index] for part in parts])) for index in range(3)
        )
        return cls(first, second, third, np.concatenate([part.offset for part in parts]))

    def __call__(self, awake: Floats | Mask, used: Floats | Mask, mbps: Floats) -> Floats:
        switches = self.stations @ awake.astype(float) + self.links @ used.astype(float)
        return np.asarray(switches + self.backhaul @ mbps + self.offset)

    @property
    def is_falling(self) -> Mask:
        """The rows in which no weight is positive."""
        return np.asarray(sum((weights > 0).sum(1) for weights in self[:3]) == 0)

    @property
    def has_negative_weight(self) -> bool:
        return any((weights.data < 0).any() for weights in self[:3])

    def rows(self, rows: Ints) -> "Counts":
        return Counts(self.stations[rows], self.links[rows], self.backhaul[rows], self.offset[rows])

    def on(self, links: Ints) -> "Counts":
        """With only these columns of `links`."""
        return self._replace(links=self.links[:, links])

    def anchoring(self, anchored: Mask) -> "Counts":
        """With the stations that are always awake counted in the offset."""
        free = self.stations.multiply(~anchored).tocsr()
        free.eliminate_zeros()
        return self._replace(stations=free, offset=self.offset + self.stations @ (1.0 * anchored))

    def carrying(self, link_station: Ints, link_mbps: Floats) -> Matrix:
        """`links`, plus what each adds to the rows through the data that it carries."""
        from scipy import sparse

        cells = link_mbps, (link_station, np.arange(len(link_mbps)))
        carried = sparse.csr_array(cells, (self.backhaul.shape[1], len(link_mbps)))
        both = self.links + self.backhaul @ carried
        both.eliminate_zeros()
        return both


class CountCap(NamedTuple):
    """A named cap on counts. `elements` are the places of its rows in the flattened quantity."""

    name: str
    counts: Counts
    limit: Floats
    allowed: Floats  # the most that counts as within the limit
    elements: Ints
