"""Switches: groups of coefficients that cost something as soon as one of them is not zero."""

import math

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import Matrix

_CLOSE, _OPEN = 0.35, 0.1  # shares of the moves; the rest are swaps


def has_groups(problem: LoweredProblem) -> bool:
    """Whether there are switches within switches, which the compiled searches do not know."""
    return problem.chooses_antennas or any(
        (members.stations.sum(1) > 1).any() for members, _ in problem.objective.gates
    )


class Switches:
    """The antennas that may sleep, the stations, and each group that shares a cost, such as a site.

    Attributes:
        members: (switches, entries) sparse, with 1 for each entry of a switch.
        kind: (switches,) only those of one kind are swapped for each other.
    """

    def __init__(self, problem: LoweredProblem) -> None:
        from scipy import sparse

        self._problem = problem
        constraints = problem.constraints
        stations = _grouped(constraints.entry_station, constraints.stations)
        links = _grouped(constraints.entry_link, len(constraints.link_user))
        antenna, count = (
            constraints.entry_antenna // constraints.band.subbands,
            problem.network.ports.sum(),
        )
        kinds = [_grouped(antenna, count), stations] if problem.chooses_antennas else [stations]
        for members, _ in problem.objective.gates:
            kinds.append(members.stations @ stations + members.on(problem.link_index).links @ links)
        self.members = 1.0 * (sparse.csr_array(sparse.vstack(kinds)) > 0)
        self.kind = np.repeat(np.arange(len(kinds)), [each.shape[0] for each in kinds])
        self._users = _grouped(constraints.entry_user, constraints.users).T
        gains = np.asarray(abs(constraints.channel[constraints.allowed]) ** 2, float)
        strength = self._by_user(gains)
        self._strength = (strength / (strength[self.kind == 0].max(0) + 1e-300)) ** 0.7

    def support(self, at: Evaluation) -> Mask:
        """The entries that are in no switch that these beams leave off."""
        return self._as_support(self._open_entries(self._served(at).sum(1) > 0))

    def moved(self, at: Evaluation, rng: np.random.Generator) -> tuple[Mask, bool]:
        """Close a switch, a lightly used one more likely; open one that its users hear; or both.

        Returns the support, and whether what was opened is a group of finer switches.
        """
        served = self._served(at)
        is_on = served.sum(1) > 0
        move = rng.random()
        kind = self.kind == rng.choice(np.unique(self.kind[is_on]))
        closed = _drawn((is_on & kind) / (served.sum(1) + 0.3), rng)
        nearness = self._strength @ served[closed] * (kind & ~is_on)
        is_on[closed] = move < _OPEN
        entries = self._open_entries(is_on)
        opens = bool(move < 1 - _CLOSE and nearness.any())
        if opens:
            entries[self.members[[_drawn(nearness, rng)]].indices] = True
        return self._as_support(entries), opens and bool(self.kind[closed])

    def without_weakest(self, at: Evaluation, share: float, spared: int) -> tuple[Mask, int]:
        """The support less that share of the finest switches in use, and how many that is.

        The `spared` weakest of all stay.
        """
        use = self._served(at).sum(1)
        is_on = use > 0
        finest = np.flatnonzero(is_on & (self.kind == 0))
        count = min(math.ceil(share * len(finest)), len(finest) - 1)
        closed = finest[np.argsort(use[finest], kind="stable")[spared:][:count]]
        is_on[closed] = False
        return self._as_support(self._open_entries(is_on)), len(closed)

    def _served(self, at: Evaluation) -> Floats:
        """(switches, users) each one's share of each user's beam power."""
        powers = abs(at.beams.beamformers[:, self._problem.served].T) ** 2
        shares = powers / powers.sum(1, keepdims=True)
        return self._by_user(shares[self._problem.constraints.allowed])

    def _by_user(self, values: Floats) -> Floats:
        return np.asarray((self.members.multiply(values) @ self._users).toarray())

    def _open_entries(self, is_on: Mask) -> Mask:
        return np.asarray((1.0 * ~is_on) @ self.members == 0)

    def _as_support(self, entries: Mask) -> Mask:
        support = np.zeros_like(allowed := self._problem.constraints.allowed)
        support[allowed] = entries
        return support


def _grouped(group: Ints, count: int) -> Matrix:
    from scipy import sparse

    entries = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, entries)), (count, len(group)))


def _drawn(odds: Floats, rng: np.random.Generator) -> int:
    return int(rng.choice(len(odds), p=odds / odds.sum()))
