"""What each user hears of each variable, as sparse matrices with no cell for what it does not."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cranopt._base.arrays import Floats, Ints
from cranopt.backends.conic.unknowns import Unknowns


class Hearing:
    """The gains of the SINR cones.

    A *pool* is the entries on antennas that have the same variance as each other for every user.
    Users hear only the sum of their powers, so one norm stands for them all in each cone.

    Attributes:
        unknowns: the variables. Here an entry is any of their coefficients.
        means: (users, entries) m.
        noise: (users, amplitudes) what each hears of a watt of quantisation noise.
        variances: (users, entries) v, for the entries that are in no pool.
        pool_variances: (users, pools) v, for the others.
        pooled, pool: those entries, and the pool of each.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        constraints = unknowns.constraints
        moments = constraints.moments
        means = moments.mean if len(moments.mean) else constraints.channel[None]
        self.means = _on_entries(means, unknowns, moments.pilot)
        self.noise = sparse.csr_array(constraints.noise_gains[:, unknowns.independent])

        variance = moments.variance if len(moments.variance) else np.zeros(means[:1].shape)
        kind, columns = _pools(variance, unknowns.antenna)
        self.pooled = np.flatnonzero(kind >= 0)
        self.pool = kind[self.pooled]
        self.pool_variances = sparse.coo_array(columns)
        if len(self.pooled):
            variance = variance.copy()
            variance[..., unknowns.antenna[self.pooled]] = 0
        self.variances = _on_entries(variance, unknowns, moments.pilot[:0])

    @property
    def pools(self) -> int:
        return int(self.pool_variances.shape[1])

    def ceilings(self, interference: Floats) -> tuple[Floats, Floats]:
        """The power at which each entry's variance alone, and each pool's, is that interference."""
        entry_w, pool_w = (np.full(n, np.inf) for n in (self.means.shape[1], self.pools))
        with np.errstate(over="ignore"):
            for most, cells in ((entry_w, self.variances), (pool_w, self.pool_variances)):
                np.minimum.at(most, cells.col, interference[cells.row] / cells.data)
        entry_w[self.pooled] = pool_w[self.pool]
        return entry_w, pool_w


def _on_entries(gains: NDArray[Any], unknowns: Unknowns, pilot: Ints) -> sparse.coo_array:
    """(users, entries) from (beams or 1, users, antennas), heard only within a `pilot`, if any."""
    beam, user, antenna = cells = gains.nonzero()
    values = gains[cells]
    kind = beam
    entry_kind = unknowns.beam % len(gains)
    if len(pilot) and len(gains) > 1:
        values = values * (pilot[beam] == pilot[user])
    elif len(pilot):
        labels = np.unique(pilot, return_inverse=True)[1]
        kind = labels[user]
        entry_kind = labels[unknowns.beam]
    users, antennas = gains.shape[1:]
    table = sparse.csc_array((values, (user, kind * antennas + antenna)), (users, users * antennas))
    table.eliminate_zeros()
    return table[:, entry_kind * antennas + unknowns.antenna].tocoo()


def _pools(variance: Floats, entry_antenna: Ints) -> tuple[Ints, Floats]:
    """Each entry's pool, or −1 where one would save no rows, and the (users, pools) variances."""
    if len(variance) > 1 or not variance.any():
        return np.full(len(entry_antenna), -1), variance[0, :, :0]
    columns, kind = np.unique(variance[0], axis=1, return_inverse=True)
    kind = kind.ravel()[entry_antenna]
    members = np.bincount(kind, minlength=columns.shape[1])
    kept = (members > 1) & (np.count_nonzero(columns, axis=0) > 1)
    return np.where(kept, kept.cumsum() - 1, -1)[kind], columns[:, kept]
