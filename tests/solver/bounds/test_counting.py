import itertools

import numpy as np
import pytest

import cranopt
from cranopt import formulate, solve
from cranopt.solver.bounds import counting
from tests.reference import scattered


def partitions(total, largest):
    if not total:
        yield ()
    for first in range(1, min(total, largest) + 1):
        yield from ((first, *rest) for rest in partitions(total - first, first))


@pytest.mark.parametrize("most_exact", [128, 2])
def test_least_ties_against_every_partition(most_exact, monkeypatch):
    monkeypatch.setattr(counting, "_MOST_EXACT", most_exact)
    monkeypatch.setattr(counting, "_least_ties", counting._least_ties.__wrapped__)  # past the cache
    rng = np.random.default_rng(0)
    for stations, users, _ in itertools.product(range(1, 9), range(1, 12), range(4)):
        most = np.r_[0, rng.integers(0, 4, stations).cumsum()].clip(0, users)
        for awake, ties in enumerate(counting.least_ties(most, users)):
            ways = [
                awake - len(sizes)
                for sizes in partitions(awake, awake)
                if len(sizes) <= users <= min(most[list(sizes)].sum(), most[awake])
            ]
            least = min(ways, default=counting.NEVER)
            assert ties == least if awake <= min(users, most_exact) else ties <= least


@pytest.mark.parametrize(("rate_mbps", "most"), [(9.99, 2), (10, 1)])
def test_shares_that_fill_an_antenna_exactly_do_not_fit(rate_mbps, most):
    network = cranopt.Network([[1], [1]], noise_w=1e-4)  # 10 Mbit/s takes half of an antenna
    assert counting.most_users(formulate(network, rate_mbps).lowered).tolist() == [0, most]
    assert solve(network, rate_mbps, method="mm").found == (most == 2)


def test_counting_for_any_combiners_does_not_lean_on_the_present_ones():
    channel, rate_mbps = np.array(2 * [[[1], [1e-4]]]), 9.999
    weak, loud = (
        cranopt.Network(channel, noise_w=1e-6, combiners=[each, each]) for each in ([0, 1], [1, 0])
    )
    assert solve(loud, rate_mbps, method="mm").found
    assert counting.most_users(formulate(weak, rate_mbps).lowered)[1] == 1
    assert counting.most_users(formulate(weak, rate_mbps).lowered, untuned=True)[1] == 2


def test_ties_are_paid_for():
    # At 20 Mbit/s an antenna serves one user, and three serve fewer than four.
    problem = formulate(scattered(0, 6, 5), 20)
    assert counting.counted_w(problem.lowered) == pytest.approx(6 * 56 + 5 * 28 + 5 * 10)
    problem = formulate(scattered(0, 4, 5), 20)
    assert counting.counted_w(problem.lowered) == pytest.approx(4 * 84 + (5 + 3) * 10)
