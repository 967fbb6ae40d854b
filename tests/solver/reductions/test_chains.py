"""RF chains that sleep, against every set of antennas and every size of an array."""

import itertools

import numpy as np
import pytest

import cranopt
from cranopt import Network, PowerModel, solve
from cranopt.power import Backhaul, Linear, Station, tr38864
from cranopt.solver.pipeline import plan_for
from cranopt.solver.reductions import chains
from cranopt.solver.request import request_for
from cranopt.solver.search.antennas import search as antenna_search
from cranopt.solver.search.schedule import SearchOptions
from cranopt.solver.search.supports import solve_on
from tests.reference import least_transmit_w, rayleigh

GAIN = np.array([[4, 0.5], [0.7, 3], [1, 1.5]])
FREE = Backhaul(Linear(0))
CHAINS = PowerModel(Station(0, 2, Linear(4), chain_w=1), FREE)


@pytest.mark.slow
def test_chains_against_every_set_of_antennas():
    channel = rayleigh(2, 2, 6)
    plan = solve(Network(channel, 3, noise_w=0.3), 15, power=CHAINS)
    best_w = np.inf
    for on in map(np.array, itertools.product([False, True], repeat=6)):
        fixed_w = on.sum() + 2 * on.reshape(2, 3).any(1).sum()
        if on.sum() >= 2 and fixed_w < min(best_w, plan.total_power_w):
            kept = Network(channel[:, on], noise_w=0.3)
            best_w = min(
                best_w, fixed_w + 4 * (least_transmit_w(kept, 15, kept.candidates) or np.inf)
            )
    assert plan.total_power_w == pytest.approx(best_w, rel=1e-4)
    assert (plan.active_chains == plan.beamformers.any(1).reshape(2, 3).sum(1)).all()


def test_chains_under_compression_and_a_limit_on_them():
    problem = cranopt.formulate(
        Network(rayleigh(2, 2, 8), 4, noise_w=0.3), 15, power=CHAINS, strategy="compression"
    )
    plan = solve(problem.subject_to(few=problem.active_chains.sum() <= 3), effort=0.2)
    on = (plan.quantization_w > 0).sum()
    assert plan.costs_w["chains"] == plan.active_chains.sum() == on <= 3


def test_chains_on_mean_gains_against_every_size_of_one_array():
    def sized(size):
        return Network.from_gains(GAIN[:, :1], size, noise_w=0.1, pilots=3)

    whole = PowerModel(Station(0, 2, Linear(4)), FREE)
    each_w = [
        size + (solve(sized(size), 12, power=whole, method="mm").total_power_w or np.inf)
        for size in range(1, 25)
    ]
    plan = solve(sized(24), 12, power=CHAINS)
    assert plan.total_power_w == pytest.approx(min(each_w))
    assert plan.active_chains.tolist() == [1 + np.argmin(each_w)]


@pytest.mark.parametrize(
    "model",
    [
        lambda on: cranopt.oran.power_model(8, antenna_sleep=on),
        lambda on: cranopt.power.tr38864(1, 1, chains=16 if on else None),
    ],
)
def test_the_published_models_save_by_the_chains_that_are_off(model):
    network = cranopt.scenarios.hexagonal(2, rings=0, antennas=16, mean_gains=True)
    whole, plan = (solve(network, 2, power=model(on), effort=0.1) for on in (False, True))
    assert plan.active_chains.max() < 16 and plan.total_power_w < whole.total_power_w


@pytest.mark.slow
def test_a_pattern_chooses_chains_in_each_draw():
    area = cranopt.scenarios.Area.from_map(GAIN[:, :1], users=1, antennas=3, noise_w=0.1)
    options = {"outage": 0.3, "power": CHAINS, "method": "mm", "effort": 0.01, "workers": 1}
    pattern = cranopt.sleep_pattern(area, 0.5, **options)
    assert 0 < pattern.solve(area(0)).active_chains.max() < 3


def test_the_reduction_hands_on_only_arrays_of_fixed_size():
    network = Network.from_gains(GAIN, 12, noise_w=0.1, pilots=3)
    problem, request, seen = cranopt.formulate(network, 5, power=CHAINS), request_for("mm"), []

    def inner(smaller, *rest):
        seen.append(smaller.network.statistics.chains)
        return plan_for(smaller, *rest)

    assert chains.applies(problem, request)
    assert not chains.applies(cranopt.formulate(network, 5), request)
    plan = chains.solve(inner, problem, request, ())
    assert seen[0].tolist() == [12, 12] and all(sizes is not None for sizes in seen)
    assert plan.costs_w["chains"] == plan.active_chains.sum() < 12 * plan.active_stations


# One user hears each of eight antennas alike, so n of them need 10/n W. They may send n/2 W.
EVEN = Network(np.ones((1, 8)), 8, noise_w=1)
LIMITED = PowerModel(Station(0, 2, Linear(1), max_power_w=4, chain_w=10), FREE)


@pytest.mark.parametrize("method", ["mm", "search"])
@pytest.mark.parametrize("subbands", [None, 2])
def test_chains_that_sleep_lower_the_limit_in_proportion(method, subbands):
    network = EVEN.replace(channel=np.ones((1, 8, 2)), subbands=2) if subbands else EVEN
    plan = solve(network, sinr_db=10, power=LIMITED, method=method, effort=0.05)
    assert plan.active_chains.tolist() == [5]
    assert plan.total_power_w == pytest.approx(2 + 5 * 10 + 10 / 5, rel=1e-4)


@pytest.mark.parametrize("strategy", ["compression", "hybrid", "multivariate-compression"])
def test_the_limit_holds_with_quantisers(strategy):
    plan = solve(EVEN, sinr_db=10, power=LIMITED, strategy=strategy, effort=0.02)
    assert 5 <= plan.active_chains[0] < 8
    assert plan.transmit_w[0] <= plan.active_chains[0] / 2 * (1 + 1e-6)


def test_the_search_over_antennas_keeps_to_their_limit():
    """With the whole array's limit for each set, it would end at one that cannot be solved."""
    power = Station(max_power_w=4, chain_w=1)
    problem = cranopt.formulate(EVEN, sinr_db=7, power=power, strategy="compression").lowered
    start = solve_on(problem, problem.constraints.allowed, steps=1)
    options = SearchOptions(np.random.default_rng(0), 0.2, request_for().deadline)
    found = antenna_search.search(problem, start, options)
    assert found.feasible and found.total_power_w < 0.8 * start.total_power_w


def test_the_networks_own_limit_does_not_fall():
    power = PowerModel(Station(0, 2, Linear(1), chain_w=10), FREE)
    plan = solve(EVEN.replace(max_power_w=4), sinr_db=10, power=power, method="mm")
    assert plan.active_chains.tolist() == [3]


def test_a_users_own_constraint_on_chains_lowers_the_limit_too():
    problem = cranopt.formulate(EVEN, sinr_db=10, power=Station(max_power_w=4))
    five, four = (problem.subject_to(few=problem.active_chains <= most) for most in (5, 4))
    assert solve(five, effort=0.05).transmit_w == pytest.approx([2], rel=1e-4)
    assert not solve(four, effort=0.05).found


def test_beams_past_the_lowered_limit_are_a_violation():
    beams = np.sqrt(10) / 4 * (np.arange(8) < 4)[:, None]
    problem = cranopt.formulate(EVEN, sinr_db=10, power=LIMITED)
    assert cranopt.evaluate(problem, beamformers=beams).violations == {
        "chain_max_w": pytest.approx(2.5 - 2, rel=1e-4)
    }


@pytest.mark.parametrize("method", ["mm", "search"])
def test_on_mean_gains_each_size_has_its_own_limit(method):
    def sized(size):
        return Network.from_gains(GAIN[:, :1], size, noise_w=0.1, pilots=3)

    def watts(size):
        power = PowerModel(Station(0, 2 + size, Linear(4), 0.3 * size / 24), FREE)
        return solve(sized(size), 12, power=power, method="mm").total_power_w or np.inf

    power = PowerModel(Station(0, 2, Linear(4), 0.3, chain_w=1), FREE)
    plan = solve(sized(24), 12, power=power, method=method, effort=0.1)
    assert plan.total_power_w == pytest.approx(min(map(watts, range(1, 25))))
    assert plan.active_chains > solve(sized(24), 12, power=CHAINS, method="mm").active_chains


@pytest.mark.parametrize("antennas", [8, 64])
@pytest.mark.parametrize("mean_gains", [False, True])
def test_the_reports_station_sends_a_64th_of_its_limit_through_each_chain(antennas, mean_gains):
    """Eight chains could meet this target within 316 W, but not within their own 39.5 W."""
    options = {"noise_w": 1, "max_power_w": 316}
    network = Network(np.full((1, antennas), 0.05), antennas, **options)
    if mean_gains:
        network = Network.from_gains([[0.0025]], antennas, pilots=1, pilot_power_w=1e6, **options)
    plan = solve(network, sinr_db=3, power=tr38864(1, 1, 316, chains=64), method="mm")
    if antennas == 8:
        assert plan.status == "infeasible"
        assert solve(network, sinr_db=3, power=tr38864(1, 1, 316), method="mm").found
    else:
        assert 8 < plan.active_chains[0] < 64
        assert plan.transmit_w[0] <= 316 * plan.active_chains[0] / 64 * (1 + 1e-6)


def test_chains_need_a_limit_to_share():
    with pytest.raises(cranopt.InputError, match="max_power_w"):
        Station(chains=8)
