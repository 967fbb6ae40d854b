"""The link search's estimates of a move, against linear algebra and against full solves."""

import itertools

import numpy as np
import pytest

import cranopt
from cranopt._jit.compiling import exported
from cranopt.solver.search.links.estimates import gains, sweep
from cranopt.solver.search.links.state import Walk, attempt, walk_from
from cranopt.solver.search.links.support import marginal
from tests.reference import rayleigh

STATIONS, RATE_MBPS, HEARD_PRICE = 9, 4.0, 6.0
TARGET = 2 ** (RATE_MBPS / 10) - 1
cases = pytest.mark.parametrize(
    ("antennas", "receivers"), [*itertools.product([1, (2, 1, 3, 1, 1, 2, 4, 1, 2)], [0, 2])]
)


@exported
def swept_gain(walk: Walk, user: int, dropped: int) -> float:
    sweep(walk.tableau, walk.support, user, walk.now.multiplier, walk.now.diagonal)
    return gains(walk.tableau, walk.support, user, dropped)


@exported
def switch_w(walk: Walk, link: int) -> float:
    return marginal(walk.support, link)


class Case:
    """A walk that stands at three links a user, and the same problem in plain arrays."""

    def __init__(self, antennas, receivers, users, rate_mbps=RATE_MBPS):
        counts, rng = np.broadcast_to(antennas, STATIONS), np.random.default_rng(users)
        self.owner = np.repeat(np.arange(STATIONS), counts)
        self.channel = rayleigh(users, users, len(self.owner))
        self.toward = rayleigh(0, receivers, len(self.owner))
        self.links = rng.random((users, STATIONS)).argsort(1) < 3
        network = cranopt.Network(self.channel, counts, noise_w=1, max_power_w=1e3)
        problem = cranopt.formulate(network, rate_mbps)
        if receivers:
            problem = problem.plus(heard=HEARD_PRICE * problem.received_w(self.toward))
        start = cranopt.evaluate(problem, beamformers=1.0 * self.links[:, self.owner].T)
        self.walk = walk_from(problem.lowered, start, rng, 1.0, 0.0)
        for _ in range(3):  # one screening solve leaves the multipliers a little off
            attempt(self.walk, np.inf)

    def gain(self, user, stations, multipliers):
        """hᴴA⁻¹h on these stations' antennas."""
        own = stations[self.owner]
        others, toward = np.delete(self.channel, user, 0)[:, own], self.toward[:, own]
        matrix = 2.8 * np.eye(own.sum()) + HEARD_PRICE * toward.conj().T @ toward
        matrix = matrix + (others.conj().T * np.delete(multipliers, user)) @ others
        row = self.channel[user, own]
        return (row @ np.linalg.solve(matrix, row.conj())).real

    def solved(self, links):
        """The uplink powers, whose sum is the least cost of transmitting."""
        powers = np.zeros(len(links))
        while True:
            last = powers
            powers = TARGET / np.array([self.gain(k, row, last) for k, row in enumerate(links)])
            if np.allclose(powers, last, rtol=1e-9, atol=0):
                return powers

    def moves(self, user):
        """Each cluster one drop, add or swap away or none, with its estimated gain."""
        first, tableau, now = user * STATIONS, self.walk.tableau, self.links[user]
        for dropped in (None, *np.flatnonzero(now)):
            left = swept_gain(self.walk, user, -1 if dropped is None else first + dropped)
            fewer = now & (np.arange(STATIONS) != dropped)
            yield fewer, left
            for added in np.flatnonzero(~now):
                gain = tableau.gain[tableau.column[first + added]]
                yield fewer | (np.arange(STATIONS) == added), gain


@cases
@pytest.mark.parametrize("users", [1, 4, 9])
@pytest.mark.parametrize("name", ["direct", "user-space", "shared"])
def test_gains_are_schur_complements(antennas, receivers, users, name, route):
    route(name)
    case = Case(antennas, receivers, users)
    multipliers = case.walk.now.multiplier[:users]
    assert multipliers == pytest.approx(case.solved(case.links), rel=1e-3)
    for user in range(users):
        for stations, gain in case.moves(user):
            assert gain == pytest.approx(case.gain(user, stations, multipliers), rel=1e-8)


@pytest.mark.parametrize(
    ("antennas", "users", "rivals"),
    [(1, 55, 48), ((2, 1, 3, 1, 1, 2, 4, 1, 2), 21, 16), ((40, 1, 3, 1, 24, 2, 4, 1, 2), 19, 16)],
)
def test_receivers_beyond_the_rivals_count_as_white_noise(antennas, users, rivals):
    case = Case(antennas, 0, users, rate_mbps=0.3)
    multipliers, widths = case.walk.now.multiplier[:users], np.bincount(case.owner)
    for user in (0, users - 1):
        near = case.walk.tableau.rival[user]
        assert near[0] == user and len(set(near)) == rivals
        far = np.setdiff1d(np.arange(users), near)
        white = np.bincount(case.owner, multipliers[far] @ abs(case.channel[far]) ** 2) / widths
        others = case.channel[near[1:]]
        matrix = np.diag(2.8 + white[case.owner]) + others.conj().T * multipliers[near[1:]] @ others
        for stations, gain in case.moves(user):
            own = stations[case.owner]
            row = case.channel[user, own]
            expected = (row @ np.linalg.solve(matrix[np.ix_(own, own)], row.conj())).real
            assert gain == pytest.approx(expected, rel=1e-8)


@cases
def test_estimates_follow_full_solves(antennas, receivers):
    """They hold the other users' multipliers still, so they are right to first order."""
    case, estimates, changes = Case(antennas, receivers, 4), [], []
    before_w, worth = case.solved(case.links).sum(), case.walk.now.interference[0] * TARGET
    assert case.walk.now.load_w == pytest.approx(before_w, rel=1e-4)
    (_, present), *moves = case.moves(0)
    for stations, gain in moves:
        estimates.append(worth / gain - worth / present)
        changes.append(case.solved(np.vstack([stations, case.links[1:]])).sum() - before_w)
    assert np.corrcoef(estimates, changes)[0, 1] > 0.99
    assert estimates == pytest.approx(changes, rel=0.3, abs=0.02 * before_w)


def test_the_fixed_cost_of_a_switch_is_the_difference_of_two_prices():
    network = cranopt.Network(rayleigh(0, 3, 4), noise_w=1e-3)
    problem = cranopt.formulate(network, [2, 3, 5])
    problem = problem.plus(
        cards=cranopt.ir.cost(lambda n: 22 * (n // 2), problem.active.sum()),
        crowd=cranopt.ir.cost(lambda n: n**3, problem.clusters.sum(axis=0)),
        gate=cranopt.ir.cost(lambda mbps: 9 * (mbps > 0), problem.backhaul_mbps[2:].sum()),
    )

    def fixed_w(links):
        awake, crowds = links.any(0), links.sum(0)
        added_w = 22 * (awake.sum() // 2) + (crowds**3).sum() + 9 * awake[2:].any()
        return 28 * awake.sum() + 0.5 * (np.array([2, 3, 5]) @ links).sum() + added_w

    links = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0]], bool)
    start = cranopt.evaluate(problem, beamformers=1.0 * links.T)
    walk = walk_from(problem.lowered, start, np.random.default_rng(0), 1.0, 0.0)
    for link in range(links.size):
        switched = links ^ (np.arange(links.size) == link).reshape(links.shape)
        assert switch_w(walk, link) == pytest.approx(fixed_w(switched) - fixed_w(links))
