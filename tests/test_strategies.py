import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, formulate, solve
from tests.reference import audit


def test_targets_follow_the_rate_the_band_and_the_gap():
    network = Network(np.ones((3, 3)), noise_w=4, bandwidth_hz=5e6, snr_gap_db=10)
    constraints = formulate(network, [5, 0, 15]).constraints
    assert constraints.sinr_targets == pytest.approx([10, 70])
    assert (constraints.channel == 0.5).all()


def test_single_bs_gives_each_user_in_turn_its_strongest_free_station():
    channel = np.array([[9, 1, 0.1], [8, 0.1, 7]])
    plan = solve(Network(channel, noise_w=1), 2, strategy="single-bs")
    assert plan.clusters.tolist() == [[1, 0, 0], [0, 0, 1]]
    target = 2**0.2 - 1
    powers = np.linalg.solve([[81 / target, -0.01], [-64, 49 / target]], [1, 1])
    assert plan.transmit_w == pytest.approx([powers[0], 0, powers[1]])


def test_single_bs_names_the_user_who_is_left_without_a_station():
    plan = solve(Network([[1.0], [2.0]], noise_w=1e-3), 1, strategy="single-bs")
    assert (plan.status, plan.blamed_users) == ("infeasible", (1,))


def test_per_cell_comp_uses_whole_cells_and_lets_nobody_sleep():
    network = cranopt.scenarios.hexagonal(1, 0, cluster_size=2)
    plan = solve(network, [0, 5, 5, 5, 5, 5, 5], strategy="per-cell-comp")
    assert (plan.clusters[1:] == np.kron(np.eye(7), np.ones(4))[1:]).all()
    assert plan.active.all()
    assert plan.total_power_w == pytest.approx(28 * 84 + 24 * 2.5 + 2.8 * plan.transmit_w.sum())
    assert plan.network is network


def test_per_cell_comp_needs_cells():
    with pytest.raises(InputError, match="user_cells"):
        formulate(Network([[1]], noise_w=1), 1, strategy="per-cell-comp")


def test_a_strategy_may_be_a_function(paper):
    def nearest_three(network, target_mbps, power):
        return cranopt.strategies.data_sharing(network.with_strongest(3), target_mbps, power)

    plan = solve(paper, 10, strategy=nearest_three, effort=0.05)
    assert plan.total_power_w == pytest.approx(audit(plan)[0])
    assert not (plan.clusters & ~paper.with_strongest(3).candidates).any()


@pytest.mark.parametrize(
    ("rate", "options", "named"),
    [
        (20e6, {}, "give the rate in Mbit/s"),
        (-1, {}, "rate_mbps is -1"),
        ([1, 2], {}, r"one per user \(14\)"),
        (20, {"strategy": "compresion"}, "did you mean 'compression'"),
        (20, {"strategy": lambda *_: None}, "must return a Problem"),
        (20, {"power": "marco"}, "did you mean 'macro'"),
        (20, {"power": abs}, r"Station\(load="),
    ],
)
def test_bad_requests_are_named(paper, rate, options, named):
    with pytest.raises(InputError, match=named):
        formulate(paper, rate, **options)
