"""A problem on a swapped channel must be the one that stating it afresh gives."""

import numpy as np
import pytest

import cranopt
from cranopt.power import Backhaul, Linear, PowerModel, Station
from cranopt.strategies import formulating, swapping
from tests.reference import rayleigh

FREE = Backhaul(Linear(0), np.inf)


def drop(seed, shape=(3, 6), **changes):
    arguments = {"antennas": 2, "noise_w": 1, "max_power_w": 50, "bandwidth_hz": 1e6}
    return cranopt.Network(2 * rayleigh(seed, *shape), **arguments | changes)


def afresh(network, rates=1, power="transmit"):
    return cranopt.solve(cranopt.formulate(network, rates, power=power))


def assert_same(plan, expected):
    assert (plan.status, plan.message) == (expected.status, expected.message)
    assert plan.network is expected.network
    for name in ("total_power_w", "lower_bound_w", "beamformers", "rates_mbps", "overloaded"):
        np.testing.assert_array_equal(getattr(plan, name), getattr(expected, name), name)


@pytest.fixture
def statings(monkeypatch):
    """The origins that were stated from scratch."""
    seen = []
    monkeypatch.setattr(swapping, "_last", None)
    monkeypatch.setattr(
        swapping, "from_origin", lambda each: seen.append(each) or formulating.from_origin(each)
    )
    return seen


KINDS = {
    "antennas": {"antennas": [1, 2, 3]},
    "noise": {"noise_w": [1, 2, 3]},
    "power limit": {"max_power_w": 0.05},
    "bandwidth": {"bandwidth_hz": 2e6},
    "candidates": {"candidates": ~np.eye(3, dtype=bool)},
    "gap": {"snr_gap_db": [0, 1, 2]},
    "backhaul limit": {"backhaul_limit_mbps": 2},
    "error": {"error_variance": 0.05},
    "subbands": {"subbands": 2},
    "fewer users": {"shape": (2, 6)},
}


@pytest.mark.parametrize("changes", KINDS.values(), ids=KINDS)
def test_a_loop_over_drops_states_each_kind_of_network_once(statings, changes):
    for network in drop(0), drop(1, **changes), drop(2, **changes), drop(3):
        assert_same(cranopt.solve(network, 1, power="transmit"), afresh(network))
    assert len(statings) == 3


def test_other_rates_and_power_models_are_stated_again(statings):
    network = drop(0)
    asked = [(1, "transmit"), ([1, 0, 2], "transmit"), ([1, 0, 2], None)]
    asked += [(1, PowerModel(Station(0, 0, Linear(slope)), FREE)) for slope in (2, 3)]
    for rates, power in asked:
        for each in network, drop(1):
            assert_same(cranopt.solve(each, rates, power=power), afresh(each, rates, power))
    assert len(statings) == len(asked)


def test_a_users_own_curve_is_asked_again():
    slope = [1.0]
    power = PowerModel(Station(0, 0, lambda watts: slope[0] * watts), FREE)
    before = cranopt.solve(drop(0), 1, power=power).total_power_w
    slope[0] = 3.0
    assert cranopt.solve(drop(0), 1, power=power).total_power_w == pytest.approx(3 * before, 1e-4)


def test_what_was_learnt_about_one_channel_is_forgotten_on_the_next():
    network = drop(0)
    deaf = network.replace(channel=network.channel * [[1], [0], [1]])
    for each in network, deaf, drop(1):
        assert_same(cranopt.solve(each, 1, power="transmit"), afresh(each))
    assert not afresh(deaf).found
    with pytest.raises(cranopt.InputError, match="300 dB"):
        cranopt.solve(network.replace(channel=1e20 * network.channel), 1, power="transmit")


def test_a_problem_that_a_user_holds_shares_nothing_with_later_solves():
    expected = afresh(network := drop(1))
    cranopt.solve(drop(0), 1, power="transmit")
    cranopt.formulate(drop(2), 1, power="transmit").constraints.sinr_targets[:] *= 2
    assert_same(cranopt.solve(network, 1, power="transmit"), expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"strategy": "compression"}, {"strategy": "single-bs"}, {"groups": [0, 0, 1]}],
    ids=str,
)
def test_added_constraints_and_costs_go_with_the_problem_to_its_new_channel(options):
    def stated(network):
        problem = cranopt.formulate(network, 1, **options)
        problem = problem.subject_to(each=problem.antenna_w <= 0.3)
        return problem.plus(cooling=5 * problem.transmit_w[0])

    first, network = stated(drop(0)), drop(1)
    cranopt.solve(first, method="mm")
    swapped = swapping.on_channel(first, network)
    assert_same(cranopt.solve(swapped, method="mm"), cranopt.solve(stated(network), method="mm"))
