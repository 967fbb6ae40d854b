import numpy as np
import pytest

import cranopt
from cranopt import Network, max_rate, most_efficient
from tests.reference import audit


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_the_largest_rate_is_the_capacity_of_the_tightest_link(strategy):
    network = Network(np.diag([1, 10]), noise_w=1, max_power_w=15)
    assert max_rate(network, strategy=strategy) == pytest.approx(40, rel=2e-4)
    assert max_rate(network, [0, 2], strategy=strategy) == pytest.approx(
        5 * np.log2(1501), rel=2e-4
    )


def test_the_largest_rate_respects_the_backhaul():
    network = Network(np.eye(2), 2, noise_w=1e-6, backhaul_limit_mbps=50)
    assert max_rate(network) == pytest.approx(25, rel=2e-4)


def test_the_most_efficient_point_of_one_link_matches_a_scan():
    rates = np.linspace(1, 10 * np.log2(20001), 10_000)
    efficiency = rates * 1e6 / (84 + 2.8 * 1e-3 * (2 ** (rates / 10) - 1) + 0.5 * rates)
    plan = most_efficient(Network([[1]], noise_w=1e-3))
    assert plan.bits_per_joule == pytest.approx(efficiency.max(), rel=1e-4)
    assert plan.target_mbps[0] == pytest.approx(rates[efficiency.argmax()], rel=0.02)


def test_the_chosen_rates_follow_the_profile():
    network = cranopt.scenarios.hexagonal(2, 1, rings=0)
    plan = most_efficient(network, [1, 3], strategy="compression", method="mm")
    audit(plan)
    assert plan.target_mbps[1] == pytest.approx(3 * plan.target_mbps[0])


def test_an_unreachable_user_leaves_no_operating_point():
    network = Network([[1], [0]], noise_w=1)
    assert max_rate(network) == 0
    assert most_efficient(network).blamed_users == (1,)
    with pytest.raises(cranopt.InputError, match="all zeros"):
        max_rate(network, 0)
