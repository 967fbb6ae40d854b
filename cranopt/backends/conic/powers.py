"""Every budget, a station's or a constraint's, as a weighted sum of the powers of a few signals."""

import numpy as np
from scipy import sparse

from cranopt._base.arrays import Complexes, Floats, Ints
from cranopt.backends.conic.hearing import Hearing
from cranopt.backends.conic.unknowns import Unknowns
from cranopt.ir import Constraints


class Powers:
    """The powers are |w|² of each coefficient, q² of each amplitude, and |y|² of each *leak*.

    A leak y = g·wₖ is what a protected receiver hears of one beam. With a variable for each, a
    budget has no cross terms, so its price only adds to the weights of the objective.

    Attributes:
        matrix: (budgets, powers) weights, with rows in the order of `Subproblem.budgets`.
        leaks: (leaks, coefficients) channel. A beam that cannot reach a receiver has no leak to it.
        leak_beam: (leaks,) the beam of each.
        unknowns: the coefficients and amplitudes.
        hearing: the same variables as the users hear them.
    """

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        caps = constraints.caps
        self.unknowns = unknowns = Unknowns(constraints)
        self.hearing = Hearing(unknowns)
        antennas = constraints.antennas
        entries = len(unknowns)
        receivers = caps.receivers if len(caps) else np.zeros((0, antennas))
        channel = sparse.csc_array(receivers)[:, unknowns.antenna].tocsr().tocoo()
        hearer = channel.row.astype(np.int64)
        entry = channel.col
        pair = hearer * unknowns.beams + unknowns.beam[entry]
        pairs, leak = np.unique(pair, return_inverse=True)
        leak_receiver, self.leak_beam = np.divmod(pairs, unknowns.beams)
        self.leaks = sparse.coo_array((channel.data, (leak, entry)), (len(pairs), entries))

        # As in `PowerCaps`, budgets sum over places: the antennas, and then the receivers.
        places = antennas + len(receivers)
        cells = (
            np.r_[constraints.antenna_station, constraints.stations + caps.rows],
            np.r_[np.arange(antennas), caps.columns],
        )
        budgets = sparse.csr_array(
            (np.r_[np.ones(antennas), caps.weights], cells),
            (constraints.stations + len(caps), places),
        )
        noise = sparse.vstack([sparse.eye_array(antennas), sparse.csr_array(abs(receivers) ** 2)])
        self.matrix = sparse.hstack(
            [
                budgets[:, unknowns.antenna],
                budgets @ noise.tocsr()[:, unknowns.independent],
                budgets[:, antennas + leak_receiver],
            ],
            format="csr",
        )
        self.matrix.eliminate_zeros()

    def split(self, values: Floats) -> list[Floats]:
        """Values on the powers as those on coefficients, amplitudes and leaks."""
        entries = len(self.unknowns)
        return np.split(values, [entries, entries + len(self.unknowns.independent)])

    def by_quantizer(self, parts: list[Floats]) -> Floats:
        """Of values that were split, those on each quantiser's amplitude or pivot."""
        return np.asarray(np.r_[parts[1], parts[0][self.unknowns.pivots]])

    def leaked(self, coefficients: Complexes) -> Complexes:
        """(leaks,) y at these."""
        return np.atleast_1d(self.leaks @ coefficients)

    def prices(self, budget_prices: Floats) -> list[Floats]:
        """What prices on the budgets come to for coefficients, amplitudes and leaks."""
        return self.split(budget_prices @ self.matrix)

    def ceilings(self, limits: Floats) -> list[Floats]:
        """The most that each coefficient, amplitude and leak can be under limits on the budgets."""
        cells = self.matrix.tocoo()
        most = np.full(self.matrix.shape[1], np.inf)
        with np.errstate(over="ignore"):
            np.minimum.at(most, cells.col, limits[cells.row] / cells.data)
        return self.split(most)

    @property
    def amplitudes(self) -> Ints:
        """The power that each real variable adds its square to: Re w, Im w, q, Re y, Im y."""
        beams, noise, leaks = self.split(np.arange(self.matrix.shape[1], dtype=float))
        return np.concatenate([beams, beams, noise, leaks, leaks]).astype(np.int64)
