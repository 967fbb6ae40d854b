"""A strategy may solve what it likes, but its plan answers what the caller asked."""

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, PowerModel, formulate, power, solve
from cranopt.strategies import compression, data_sharing
from tests.brute_force import every_choice
from tests.reference import TINY, audit, rayleigh, scattered

NETWORK = Network(np.eye(2) + 0.3 * rayleigh(0, 2, 2), noise_w=1)
both = pytest.mark.parametrize("base", [data_sharing, compression])


def changing(base=data_sharing, rates=1.0, **changes):
    return lambda network, target_mbps, model: base(
        network.replace(**changes), rates * target_mbps, model
    )


@both
@pytest.mark.parametrize(
    ("asked", "changes", "missed"),
    [
        ({}, {"noise_w": 0.5}, "rates"),
        ({}, {"rates": 0.5}, "rates"),
        ({}, {"rates": np.array([1, 0])}, "rates"),
        ({}, {"channel": 2 * NETWORK.channel}, "rates"),
        ({}, {"bandwidth_hz": 20e6}, "rates"),
        ({"snr_gap_db": 3}, {"snr_gap_db": 0}, "rates"),
        ({"max_power_w": 0.1}, {"max_power_w": 20}, "max_power_w"),
        ({"backhaul_limit_mbps": 5}, {"backhaul_limit_mbps": None}, "backhaul_limit_mbps"),
        ({"candidates": [[1, 0], [1, 0]]}, {"candidates": None}, "candidates"),
    ],
)
def test_an_easier_problem_gives_no_plan(asked, changes, missed, base):
    plan = solve(NETWORK.replace(**asked), 20, strategy=changing(base, **changes), method="mm")
    assert plan.status == "failed" and plan.beamformers is None
    assert missed in plan.blamed_constraints and next(iter(changes)) in plan.message


@both
@pytest.mark.parametrize(
    "changes",
    [{"noise_w": 2}, {"rates": 1.2}, {"max_power_w": 10}, {"candidates": np.eye(2, dtype=bool)}],
)
def test_a_harder_problem_gives_a_plan_that_is_reported_as_asked(changes, base):
    plan = solve(NETWORK, 10, strategy=changing(base, **changes), effort=0.05)
    assert plan.network is NETWORK and plan.target_mbps.tolist() == [10, 10]
    assert audit(plan)[0] == pytest.approx(plan.total_power_w)
    report = cranopt.evaluate(NETWORK, 10, plan.beamformers, plan.quantization_w)
    assert plan.sinr == pytest.approx(report.sinr)


def test_a_margin_shows_in_the_callers_sinr():
    plan = solve(Network([[1.0]], noise_w=1), 20, strategy=changing(noise_w=2))
    assert plan.sinr == pytest.approx([6])


def test_a_quantiser_that_the_strategy_flatters_is_priced_as_it_is():
    plan = solve(NETWORK, 10, strategy=changing(compression, quantizer_gap_db=0), method="mm")
    assert audit(plan)[0] == pytest.approx(plan.total_power_w)


@pytest.mark.parametrize("changes", [{"noise_w": 2}, {"rates": 1.2}, {"max_power_w": 10}])
def test_a_proof_says_for_which_problem_it_holds(changes):
    plan = solve(NETWORK, 10, strategy=changing(**changes), method="exact", effort=0)
    assert plan.status == "optimal" and plan.lower_bound_w <= plan.total_power_w
    assert f"the strategy built, with its own {next(iter(changes))}" in plan.message
    assert solve(NETWORK, 10, strategy=changing(), method="exact", effort=0).message == ""


def test_so_does_a_proof_of_infeasibility():
    plan = solve(NETWORK, 10, strategy=changing(max_power_w=1e-3))
    assert plan.status == "infeasible"
    assert "the strategy built, with its own max_power_w" in plan.message


def thrifty(network, target_mbps, model):
    problem = data_sharing(network, target_mbps, model)
    return problem.subject_to(few=problem.active.sum() <= 2).plus(links=3 * problem.clusters)


def test_a_strategy_brings_constraints_and_costs_and_takes_more():
    problem = formulate(TINY, [10, 12], strategy=thrifty)
    plan = solve(problem.subject_to(anchor=problem.active[2] >= 1), method="exact", effort=0)
    rules = [lambda p: p.active.sum() <= 2, lambda p: p.active[2] >= 1]
    best_w = every_choice(TINY, [10, 12], rules=rules, cost=lambda p: 3 * p.clusters.sum())
    assert plan.total_power_w == pytest.approx(best_w, abs=0.01)
    assert "constraint 'few', cost 'links'" in plan.message and "anchor" not in plan.message


def test_admission_and_the_highest_rate_keep_a_strategys_constraints():
    plan = solve(Network(np.eye(3), noise_w=1), 10, strategy=thrifty, admit=True, effort=0.05)
    assert len(plan.rejected_users) == 1 and plan.costs_w["links"] == 6

    def supplied(network, target_mbps, model):
        problem = data_sharing(network, target_mbps, model)
        return problem.subject_to(grid=problem.transmit_w.sum() <= 6)

    plan = solve(Network(np.eye(2), noise_w=1), 40, strategy=supplied)
    assert 40 * plan.feasible_scale == pytest.approx(20, rel=0.03)
    assert cranopt.max_rate(plan.network, strategy=supplied) == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize(
    ("strategy", "words"),
    [
        (lambda network, rates, model: None, "must return a Problem"),
        (lambda network, rates, model: formulate(scattered(0, 3, 2), 1), "keep its users"),
        (lambda network, rates, model: formulate(scattered(0, 1, 2, 2), 1), "keep its users"),
    ],
)
def test_what_cannot_be_verified_is_refused(strategy, words):
    with pytest.raises(InputError, match=words):
        solve(NETWORK, 10, strategy=strategy)


def ending_at(limit, curve):
    def guarded(load):
        assert np.all(load <= limit), f"called at {load}, past {limit}"
        return curve(load)

    return guarded


@pytest.mark.parametrize("method", ["mm", "search"])
@pytest.mark.parametrize(
    ("strategy", "rate_mbps", "limit_mbps"),
    [("compression", 20, 70), ("compression", 10, 45), ("data-sharing", 20, 40)],
)
@pytest.mark.parametrize("own_cost", [False, True])
def test_no_curve_is_called_past_its_limit(own_cost, strategy, rate_mbps, limit_mbps, method):
    network = Network(np.eye(2), 2, noise_w=1, max_power_w=100, backhaul_limit_mbps=limit_mbps)
    link = ending_at(limit_mbps, lambda mbps: mbps**0.5)
    load = ending_at(100, lambda watts: 3 * watts**0.9)
    if own_cost:
        problem = formulate(network, rate_mbps, strategy=strategy)
        problem = problem.plus(
            link=cranopt.ir.cost(link, problem.backhaul_mbps),
            amplifier=cranopt.ir.cost(load, problem.transmit_w),
        )
    else:
        model = PowerModel(power.Station(load=load), power.Backhaul(link))
        problem = formulate(network, rate_mbps, strategy=strategy, power=model)
    plan = solve(problem, method=method, effort=0.05)
    assert audit(plan)[1] <= limit_mbps * (1 + 1e-6)


@pytest.mark.parametrize("method", ["mm", "search"])
def test_nor_past_a_cap_that_was_stated_before_it(method):
    problem = formulate(NETWORK, 10, strategy="compression")
    total, sent = problem.backhaul_mbps.sum(), problem.transmit_w.sum()
    problem = problem.subject_to(fibre=total <= 55, grid=sent <= 9).plus(
        trunk=cranopt.ir.cost(ending_at(55, np.sqrt), total),
        heat=cranopt.ir.cost(ending_at(9, np.square), sent),
    )
    plan = solve(problem, method=method, effort=0.05)
    assert plan.costs_w["trunk"] == pytest.approx(audit(plan)[1].sum() ** 0.5)


NULLING = Network([[[0, 1], [10, 0]]], noise_w=1e-3, combiners=[[1, 0]])


def test_the_strongest_station_is_the_strongest_through_the_combiner():
    assert solve(NULLING, 10, strategy="single-bs").clusters.tolist() == [[False, True]]
    assert NULLING.with_strongest(1).candidates.tolist() == [[False, True]]
    turned = NULLING.replace(combiners=[[1j, 0.01j]])
    assert turned.link_snr() == pytest.approx(np.array([[10, 1000]]) / 1.0001)
    assert audit(solve(turned.with_strongest(1), 10, method="mm"))


def test_with_a_free_combiner_it_is_the_strongest_of_all():
    free = NULLING.replace(combiners=None)
    assert free.with_strongest(1).candidates.tolist() == [[True, False]]
    assert solve(free, 10, strategy="single-bs").transmit_w == pytest.approx([1e-5, 0])


def test_a_free_combiner_turns_to_the_station_that_is_left():
    network = Network([[[10, 0], [0, 0]], [[3, 0], [0, 1]]], noise_w=1e-3)
    plan = solve(network, 10, strategy="single-bs")
    assert audit(plan) and plan.clusters.tolist() == [[True, False], [False, True]]
