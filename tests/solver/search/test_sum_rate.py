"""The compiled search for a sum of rates, against closed forms, brute force and the MM steps."""

import itertools

import numpy as np
import pytest

from cranopt import Network, Stream, formulate, solve
from cranopt._base.deadline import Deadline
from cranopt.ir import Evaluation
from cranopt.solver.search import sum_rate
from cranopt.strategies.formulating import from_origin


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def network_of(channel, antennas, watts, **options):
    """Its Mbit/s are bit/s/Hz."""
    return Network(channel, antennas, noise_w=1, max_power_w=watts, bandwidth_hz=1e6, **options)


def summed(network, weights=1, least_mbps=0, **options):
    problem = formulate(network, least_mbps, **options)
    return problem.maximize((weights * problem.rates_mbps).sum())


def pursued(problem):
    return from_origin(problem.origin._replace(pursued=True)).lowered


def searched(problem, effort=1):
    """What the search alone finds, priced in plain NumPy."""
    lowered = pursued(problem)
    assert sum_rate.applies(lowered)
    point = sum_rate.search(lowered, np.random.default_rng(0), effort, Deadline(None, None))
    at = Evaluation.at(lowered, point)
    assert at.feasible
    return at


@pytest.mark.parametrize("watts", [1e-6, 0.5, 100])
def test_one_user_gets_the_capacity_of_water_filling(watts):
    channel = gaussian(0, 1, 3, 4)
    floors = np.linalg.svd(channel[0], compute_uv=False) ** -2
    level = ((watts + floors.cumsum()) / [1, 2, 3]).min()
    at = searched(summed(network_of(channel, 4, watts), streams=3))
    assert at.objective == pytest.approx(np.log2(level / floors).clip(0).sum(), rel=1e-5)


def test_weights_and_gaps_move_the_water_level():
    weights, gaps_db = np.array([1, 3]), np.array([0, 6])
    floors = 10 ** (gaps_db / 10) / [4, 1]
    sent_w = weights * (20 + floors.sum()) / weights.sum() - floors
    at = searched(summed(network_of(np.diag([2.0, 1.0]), 2, 20, snr_gap_db=gaps_db), weights))
    assert at.antenna_w == pytest.approx(sent_w, rel=1e-3)


def test_each_station_spends_its_own_limit_on_one_user():
    channel, limits_w = gaussian(1, 1, 5), np.array([1, 4, 9])
    at = searched(summed(network_of(channel, [2, 1, 2], limits_w)))
    gains = np.add.reduceat(abs(channel[0]) ** 2, [0, 2, 3])
    assert at.objective == pytest.approx(np.log2(1 + np.sqrt(gains * limits_w).sum() ** 2), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_interfering_links_do_as_well_as_any_set_at_full_power(seed):
    channel = gaussian(seed, 6, 6) * (1 + 2 * np.eye(6))
    at = searched(summed(network_of(channel, 1, 10, candidates=np.eye(6, dtype=bool))))
    sent_w = 10 * np.array([*itertools.product([0, 1], repeat=6)])
    floor_w = 1 + sent_w @ (abs(channel) ** 2 * (1 - np.eye(6))).T
    best = np.log2(1 + sent_w * abs(channel.diagonal()) ** 2 / floor_w).sum(1).max()
    assert at.objective >= best * (1 - 1e-6)


def test_a_user_without_weight_or_signal_gets_no_beam():
    channel = gaussian(2, 4, 4) * [[1], [1], [0], [1]]
    plan = solve(summed(network_of(channel, 4, 10), np.array([1, 0, 1, 1])))
    assert plan.beamformers.any(0).tolist() == [True, False, False, True]


def test_several_streams_end_at_an_optimum_that_plain_beams_do_not_pass():
    network = network_of(gaussian(3, 3, 2, 6), 3, 50)
    problem = summed(network, streams=2)
    plan = solve(problem)
    assert len(plan.trace.objectives) <= 3
    assert plan.objective == pytest.approx(searched(problem).objective, rel=1e-3)
    assert plan.objective >= solve(summed(network)).objective
    more = solve(summed(network.replace(max_power_w=50.05), streams=2)).objective
    assert plan.shadow_prices["max_power_w"].sum() == pytest.approx(
        (more - plan.objective) / 0.05, rel=0.05
    )


def test_a_better_start_is_kept(monkeypatch):
    problem = summed(network_of(gaussian(0, 12, 3), 3, 100))
    best = solve(problem)
    monkeypatch.setattr(sum_rate, "_TRIALS", 0)
    assert solve(problem).objective < 0.999 * best.objective
    assert solve(problem, warm_start=best).objective >= best.objective * (1 - 1e-6)


def test_the_steps_take_over_where_the_ascent_does_not_come_to_rest(monkeypatch):
    problem = summed(network_of(gaussian(4, 2, 3), 3, 10))
    best = solve(problem)
    monkeypatch.setattr(sum_rate, "_EVALUATIONS", 1)
    assert solve(problem, effort=0.1).objective == pytest.approx(best.objective, rel=1e-3)


def test_it_leaves_every_wider_problem_to_the_steps():
    channel = gaussian(5, 2, 4)
    network = network_of(channel, 2, 10)
    bare = formulate(network, 0)
    probed = [Stream([0]), Stream([1]), Stream()]
    wider = {
        "a very high SNR": summed(network.replace(max_power_w=1e7)),
        "least rates": summed(network, least_mbps=0.1),
        "a negative weight": summed(network, np.array([1, -1])),
        "backhaul": summed(network.replace(backhaul_limit_mbps=3)),
        "error": summed(network.replace(error_variance=0.1 * abs(channel) ** 2)),
        "subbands": summed(network.with_subbands(2)),
        "compression": summed(network, strategy="compression"),
        "a group": summed(network, groups=[0, 0]),
        "splitting": summed(network, streams="rate-splitting"),
        "a probe": summed(network, streams=probed),
        "a cap": summed(network).subject_to(low=bare.antenna_w[0] <= 1),
        "a floor": summed(network).subject_to(high=bare.received_w(channel[0]) >= 1),
        "a rate's limit": summed(network).subject_to(slow=bare.rates_mbps[0] <= 1),
        "a count": summed(network).subject_to(one=bare.active.sum() <= 1),
        "power": bare.maximize(bare.rates_mbps.sum() - 0.1 * bare.total_power_w),
        "a ratio": bare.maximize(bare.rates_mbps.sum() / bare.total_power_w),
        "the least": bare.maximize(bare.rates_mbps.min()),
    }
    assert [name for name, each in wider.items() if sum_rate.applies(pursued(each))] == []
