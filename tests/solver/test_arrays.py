"""Whole solves on large arrays and crowds, audited in plain NumPy."""

import numpy as np
import pytest

import cranopt
from cranopt import formulate, solve
from tests.brute_force import every_support
from tests.reference import audit, heard_w, rayleigh, scattered

STRATEGIES = ["data-sharing", "compression"]


def audited_w(plan):
    assert audit(plan)[0] == pytest.approx(plan.total_power_w)
    return plan.total_power_w


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("limits", ["loose", "binding"])
def test_the_search_improves_on_reweighting_with_unequal_arrays(strategy, limits):
    network = scattered(1, 5, 9, (1, 40, 2, 17, 8))
    if limits == "binding":
        sent = solve(network, 20, strategy=strategy, effort=0.02).transmit_w
        network = network.replace(max_power_w=0.3 * sent.max())
    rounded = solve(network, 20, strategy=strategy, method="mm")
    assert audited_w(solve(network, 20, strategy=strategy, effort=0.05)) <= audited_w(rounded)


@pytest.mark.parametrize("name", ["user-space", "shared"])
def test_search_and_proof_match_brute_force(name, route):
    route(name)
    network = scattered(2, 3, 2, (9, 1, 5), noise_w=3e-8)
    best_w = every_support(network, 25)
    proven = solve(network, 25, method="exact", effort=0)
    assert proven.status == "optimal" and proven.lower_bound_w <= best_w + 1e-6
    assert audited_w(proven) == pytest.approx(best_w, abs=0.02)
    assert audited_w(solve(network, 25, effort=0.1)) == pytest.approx(best_w, abs=0.02)


def test_a_proof_in_user_space_agrees_with_a_direct_one(route):
    network = scattered(3, 4, 4, (20, 3, 12, 18), noise_w=3e-7)
    chosen = solve(network, 30, method="exact", effort=0)
    route("direct")
    direct = solve(network, 30, method="exact", effort=0)
    assert chosen.status == direct.status == "optimal"
    assert audited_w(chosen) == pytest.approx(audited_w(direct), abs=0.02)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("method", ["mm", "search"])
def test_caps_on_antennas_and_receivers_hold(strategy, method):
    problem = formulate(scattered(4, 3, 3, (18, 2, 6)), 20, strategy=strategy)
    free, toward, eye = solve(problem, method="mm"), 1e-4 * rayleigh(0, 2, 26), np.eye(26)
    each_w, radar_w = 0.5 * heard_w(free, eye).max(), 0.3 * heard_w(free, toward).max()
    capped = problem.subject_to(
        each=problem.antenna_w <= each_w, radar=problem.received_w(toward) <= radar_w
    )
    plan = solve(capped, method=method, effort=0.02)
    audited_w(plan)
    assert heard_w(plan, eye).max() <= each_w * (1 + 1e-6)
    assert heard_w(plan, toward).max() <= radar_w * (1 + 1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_twins_on_a_large_array_are_blamed_and_one_is_admitted(strategy):
    network = cranopt.Network(rayleigh(0, 3, 40)[[0, 1, 2, 0]], 20, noise_w=1e-3)
    plan = solve(network, 20, strategy=strategy, method="mm")
    assert plan.status == "infeasible" and sorted(plan.blamed_users) == [0, 3]
    fewer = solve(network, 20, strategy=strategy, method="mm", admit=True)
    audited_w(fewer)
    assert fewer.rejected_users in [(0,), (3,)]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_search_improves_on_reweighting_in_a_crowd(strategy):
    places = np.random.default_rng(0).uniform(0, 1000, (120, 2))
    network = cranopt.scenarios.sites(places[:20], places[20:], cluster_size=6)
    rounded = solve(network, 0.5, strategy=strategy, method="mm")
    assert audited_w(solve(network, 0.5, strategy=strategy, effort=0.005)) <= audited_w(rounded)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("apart", [1e-3, 1e-4])
def test_users_who_are_nearly_twins_are_served_as_by_the_direct_route(strategy, apart, route):
    channel = rayleigh(0, 4, 40)
    channel[0] = channel[1] + apart * channel[0]
    network = cranopt.Network(channel, 10, noise_w=1e-2 * apart**2)
    chosen = solve(network, 30, strategy=strategy, method="mm")
    route("direct")
    direct = solve(network, 30, strategy=strategy, method="mm")
    assert audited_w(direct) == pytest.approx(audited_w(chosen), rel=1e-3)
