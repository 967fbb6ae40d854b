"""`maximize`, against closed forms, a grid of rates, and the rates that the beams carry."""

import itertools
import json
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cranopt
from cranopt import InputError, Network, formulate, solve
from cranopt.cli import main
from cranopt.ir import utility
from tests import reference_fading
from tests.reference import audit, heard_w, least_transmit_w, rayleigh, scattered

NETWORK = scattered(1, 3, 3, noise_w=1e-8, max_power_w=2)
# One station of two antennas, each heard by one user alone.
APART = Network(np.diag([2.0, 1.0]), 2, noise_w=1, max_power_w=5)
GOALS = {
    "sum": lambda p: np.arange(1, 4) @ p.rates_mbps,
    "least": lambda p: p.rates_mbps.min(),
    "fair": lambda p: utility(math.log, p.rates_mbps),
    "per joule": lambda p: p.rates_mbps.sum() / p.total_power_w,
    "against power": lambda p: p.rates_mbps.sum() - 0.5 * p.total_power_w,
}
VALUES = {
    "sum": lambda rates, watts: np.arange(1, 4) @ rates,
    "least": lambda rates, watts: rates.min(),
    "fair": lambda rates, watts: np.log(rates).sum(),
    "per joule": lambda rates, watts: rates.sum() / watts,
    "against power": lambda rates, watts: rates.sum() - 0.5 * watts,
}


def maximized(network, goal, floor_mbps=0, strategy="data-sharing", power=None, **options):
    problem = formulate(network, floor_mbps, strategy=strategy, power=power)
    return solve(problem.maximize(goal(problem)), **{"effort": 0.05} | options)


@pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel", "pyomo"])
def test_the_sum_rate_is_water_filling(backend):
    plan = maximized(APART, lambda p: p.rates_mbps.sum(), backend=backend)
    level = (5 + 1 / 4 + 1) / 2
    assert plan.rates_mbps == pytest.approx(10 * np.log2([4 * level, level]), rel=2e-3)
    assert plan.objective == pytest.approx(plan.rates_mbps.sum(), rel=1e-5)


@pytest.mark.parametrize("function", [math.log, math.sqrt, lambda rate: -1 / rate])
def test_a_utility_against_a_search_over_the_split_of_the_power(function):
    def loss(watts):
        return -sum(function(10 * math.log2(1 + snr)) for snr in (4 * watts, 5 - watts))

    best = -minimize_scalar(loss, bounds=(0, 5), method="bounded").fun
    plan = maximized(APART, lambda p: utility(function, p.rates_mbps))
    assert plan.objective == pytest.approx(best, rel=1e-4)


def test_bits_per_joule_of_one_link():
    def loss(watts):
        rate = 10 * math.log2(1 + 4 * watts)
        return -rate / (84 + 2.8 * watts + 0.5 * rate)

    best = -minimize_scalar(loss, bounds=(0, 20), method="bounded").fun
    plan = maximized(Network([[2.0]], noise_w=1), GOALS["per joule"])
    assert plan.objective == pytest.approx(best, rel=1e-4)


def test_the_least_rate_is_at_the_edge_that_another_solver_finds():
    rate, links = maximized(NETWORK, GOALS["least"]).objective, NETWORK.candidates
    assert least_transmit_w(NETWORK, 0.995 * rate, links) is not None
    assert least_transmit_w(NETWORK, 1.005 * rate, links) is None


@pytest.mark.slow
def test_rate_against_power_beats_a_grid_of_proven_plans():
    network = scattered(2, 3, 2, noise_w=1e-8)
    plan = maximized(network, GOALS["against power"], effort=1)
    for rates in itertools.product([0, 20, 40, 60, 80], repeat=2):
        if (fixed := solve(network, rates, method="exact", effort=0)).found:
            assert plan.objective >= sum(rates) - 0.5 * fixed.total_power_w - 0.01


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("goal", GOALS)
def test_the_beams_carry_the_rates_and_no_step_lowers_the_objective(goal, strategy):
    plan = maximized(NETWORK, GOALS[goal], 2, strategy)
    watts, _ = audit(plan)
    assert plan.total_power_w == pytest.approx(watts) and plan.rates_mbps.min() >= 2 - 1e-5
    assert plan.objective == pytest.approx(VALUES[goal](plan.rates_mbps, watts), rel=1e-5)
    assert (np.diff(plan.trace.objectives) >= 0).all()
    assert plan.lower_bound_w is None


@pytest.mark.parametrize(
    ("model", "strategy"),
    [("error", "data-sharing"), ("error", "compression"), ("mr", "data-sharing")],
)
def test_under_fading(model, strategy):
    truth = reference_fading.example(model)
    plan = maximized(truth.network, GOALS["least"], 0, strategy)
    reference_fading.audit(truth, plan)
    assert plan.objective >= 0.99 * cranopt.max_rate(truth.network, strategy=strategy)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.slow
def test_limits_on_backhaul_rates_and_receivers_are_kept(strategy):
    toward = 1e-3 * rayleigh(0, 3)
    problem = formulate(NETWORK.replace(backhaul_limit_mbps=30), [5, 0, 0], strategy=strategy)
    problem = problem.subject_to(
        radar=problem.received_w(toward) <= 1e-7, quota=problem.rates_mbps[1] <= 8
    )
    plan = solve(problem.maximize(problem.rates_mbps.sum()), effort=0.1)
    assert audit(plan)[1].max() <= 30 * (1 + 1e-6) and heard_w(plan, toward) <= 1e-7 * (1 + 1e-6)
    assert plan.rates_mbps[0] >= 5 - 1e-5 and plan.rates_mbps[1] <= 8 + 1e-5
    assert plan.objective > 20


@pytest.mark.slow
def test_a_limit_on_backhaul_is_used_to_the_full():
    network = Network(np.eye(3) + 0.01, noise_w=1e-3, backhaul_limit_mbps=25)
    assert maximized(network, lambda p: p.rates_mbps.sum()).objective == pytest.approx(75, rel=1e-3)


@pytest.mark.slow
def test_users_who_would_share_a_station_get_one_each_under_a_limit_on_backhaul():
    network = Network(np.eye(3) + np.array([3, 0, 0]), noise_w=1e-3, backhaul_limit_mbps=5)
    plan = maximized(network, lambda p: [2, 1, 1] @ p.rates_mbps, effort=0.01)
    assert plan.objective == pytest.approx(20, rel=1e-3)


def test_stations_sleep_only_where_power_counts():
    network = scattered(0, 8, 2)
    assert maximized(network, GOALS["per joule"]).active_stations < 5
    assert maximized(network, lambda p: p.rates_mbps.sum()).active_stations == 8


def test_floors_out_of_reach_are_proven_so():
    assert maximized(NETWORK, GOALS["sum"], 300).status == "infeasible"


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_a_search_may_try_to_serve_only_a_user_who_hears_nothing(strategy):
    network = Network([[0.0], [1e4]], noise_w=1, max_power_w=1, bandwidth_hz=1e6)
    plan = maximized(network, lambda p: p.rates_mbps.sum(), strategy=strategy, effort=3)
    assert plan.rates_mbps[0] == 0 and 0.99 < plan.objective / math.log2(1 + 1e8) <= 1 + 1e-6


def test_a_user_who_hears_nothing_leaves_the_others_their_goal():
    def reached(channel):
        network = Network(channel, noise_w=1, max_power_w=10, bandwidth_hz=1e6)
        problem = formulate(network, 0, strategy="compression")
        goal = problem.rates_mbps.sum() - 0.05 * problem.total_power_w
        return solve(problem.maximize(goal), effort=1 if len(channel) > 1 else 0.2).objective

    assert reached([[0, 0], [3, 1]]) == pytest.approx(reached([[3, 1]]), rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_a_probe_that_nothing_asks_for_stays_silent(strategy):
    problem = formulate(NETWORK, 0, strategy=strategy, streams=[cranopt.Stream()])
    assert not solve(problem, effort=0.05).beamformers.any()


def test_several_streams_are_received_where_rounding_loses_the_noise():
    network = Network(1e9 * np.ones((2, 2, 2)), 2, noise_w=1, max_power_w=1, bandwidth_hz=1e6)
    problem = formulate(network, 0, streams=2)
    problem = problem.maximize(problem.rates_mbps.sum())
    report = cranopt.evaluate(problem, beamformers=np.full((2, 4), 0.3))
    assert report.objective == pytest.approx(2 * math.log2(4 / 2))


def test_the_plan_is_saved_drawn_and_evaluated(tmp_path):
    problem = formulate(cranopt.scenarios.hexagonal(3, rings=0), 1)
    problem = problem.maximize(problem.rates_mbps.min())
    cranopt.save_plan(plan := solve(problem), tmp_path / "p.mat")
    assert cranopt.load_plan(tmp_path / "p.mat").objective == plan.objective
    report = cranopt.evaluate(problem, beamformers=plan.beamformers)
    assert report.feasible and report.total_power_w == pytest.approx(plan.total_power_w)
    assert "objective" in cranopt.plots.convergence(plan).axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (lambda p: p.rates_mbps.max(), "not concave"),
        (lambda p: -p.rates_mbps.min(), "not concave"),
        (lambda p: utility(lambda rate: rate**2, p.rates_mbps), "not concave near"),
        (lambda p: utility(lambda rate: -rate, p.rates_mbps), "must rise"),
        (lambda p: p.rates_mbps, "one number"),
        (lambda p: p.rates_mbps.sum() + p.total_power_w, "rises with the power"),
        (lambda p: -1 * p.total_power_w, "rises with no rate"),
        (lambda p: p.transmit_w.sum(), "needs a beam"),
        (lambda p: GOALS["per joule"](p) + 1, "whole objective"),
    ],
)
def test_an_objective_that_cannot_be_maximised_is_refused(goal, words):
    with pytest.raises(InputError, match=words):
        maximized(NETWORK, goal)


@pytest.mark.parametrize(
    ("network", "options", "words"),
    [
        (NETWORK, {"method": "exact"}, "maximize is not built for method 'exact'"),
        (NETWORK, {"admit": True}, "maximize is not built for admit"),
        (NETWORK, {"power": "transmit"}, "has no maximum"),
    ],
)
def test_what_is_not_built_is_refused_by_name(network, options, words):
    with pytest.raises(InputError, match=words):
        maximized(network, GOALS["per joule"], **options)


@pytest.mark.slow
def test_the_command(tmp_path, capsys):
    cranopt.save_network(APART, tmp_path / "n.npz")
    assert main(["solve", str(tmp_path / "n.npz"), "--maximize", "min-rate", "--json"]) == 0
    rate = 10 * math.log2(1 + 5 / (1 / 4 + 1))
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(rate, rel=1e-4)


@pytest.mark.slow
def test_beams_that_light_a_floor_report_no_more_than_the_backhaul_carries():
    p = formulate(Network([[1]], noise_w=0.01, max_power_w=1, backhaul_limit_mbps=20), 0)
    lit = p.subject_to(lit=p.received_w([1]) >= 0.9)
    plan = solve(lit.maximize(p.rates_mbps.sum()), method="mm", max_iterations=10)
    assert 10 * np.log2(1 + plan.sinr[0]) > 60
    assert plan.rates_mbps == pytest.approx([20], rel=1e-3) == [plan.objective]


@pytest.mark.parametrize("least_mbps", [0, [5, 0]])
@pytest.mark.slow
def test_a_lower_limit_may_be_met_by_a_user_who_needs_no_rate(least_mbps):
    """Each user has a station of its own with 2 W, and the second one's lights the floor."""
    network = Network(np.eye(2), noise_w=1, max_power_w=2, candidates=np.eye(2, dtype=bool))
    p = formulate(network, least_mbps)

    def best(constraint):
        return solve(p.subject_to(mine=constraint).maximize(p.rates_mbps.sum()), effort=0.1)

    for constraint in (p.received_w([0, 1]) >= 1, p.clusters[1].sum() >= 1):
        assert best(constraint).objective == pytest.approx(20 * np.log2(3), rel=1e-3)
    beyond = best(p.received_w([0, 1]) >= 3)
    assert beyond.status == "infeasible" and "at most 2 W" in beyond.message
    unproven = best([p.received_w([0, 1]) >= 1, p.antenna_w[1] <= 0.5])
    assert not unproven.found and "at most 0 W" not in unproven.message


def test_more_antennas_never_give_less_under_compression():
    arrays = cranopt.scenarios.hexagonal(rings=0, stations_per_cell=2, users_per_cell=2, antennas=3)
    sums = []
    for channel, antennas in ((arrays.channel[:, ::3], 1), (arrays.channel, 3)):
        network = Network(channel, antennas, noise_w=arrays.noise_w, backhaul_limit_mbps=60)
        problem = formulate(network, 0, strategy="compression")
        sums.append(
            solve(
                problem.maximize(problem.rates_mbps.sum()), method="mm", max_iterations=20
            ).objective
        )
    assert sums[1] >= 0.99 * sums[0]


@pytest.mark.parametrize(
    ("network", "stated"),
    [
        (Network([[1, 0.5j], [0.5, 0.25j]], noise_w=1), {"groups": [0, 0]}),
        (NETWORK.with_subbands(2), {}),
        (NETWORK, {"strategy": "hybrid"}),
    ],
)
def test_the_least_rate_reaches_max_rate_beside_other_features(network, stated):
    problem = formulate(network, 0, **stated)
    plan = solve(problem.maximize(problem.rates_mbps.min()), effort=0, max_iterations=10)
    assert plan.objective >= 0.99 * cranopt.max_rate(formulate(network, 1, **stated))
    assert plan.rates_mbps.min() == pytest.approx(plan.objective)


def test_the_total_and_sums_of_rates_may_be_limited():
    problem = formulate(NETWORK, 0, power="transmit")
    free = solve(problem.maximize(problem.rates_mbps.sum()), method="mm")
    weakest = np.argsort(free.rates_mbps)[:2]
    limited = problem.subject_to(
        grid=problem.total_power_w <= free.total_power_w / 2,
        pair=problem.rates_mbps[weakest].sum() >= free.rates_mbps[weakest].sum(),
    )
    plan = solve(limited.maximize(problem.rates_mbps.sum()), method="mm")
    assert plan.total_power_w == pytest.approx(free.total_power_w / 2, rel=1e-4)
    assert plan.rates_mbps[weakest].sum() == pytest.approx(free.rates_mbps[weakest].sum(), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_sum_rate_is_never_below_that_of_the_best_user_alone(seed):
    pairs = np.random.default_rng(seed).normal(size=(4, 2, 2)) @ [1, 1j]
    channel = pairs[0] + 0.2 * pairs[1:]
    network = Network(channel, 2, noise_w=1, max_power_w=100, bandwidth_hz=1e6)
    plan = maximized(network, GOALS["sum"], method="mm")
    assert plan.objective >= 0.9999 * np.log2(1 + 100 * (abs(channel) ** 2).sum(1).max())
