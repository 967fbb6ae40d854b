import math
import pickle

import networkx as nx
import numpy as np
import pytest

from cranopt import InputError, Network, PowerModel, formulate, power, solve
from cranopt.backends import DualityBackend
from cranopt.majorizers import Log
from cranopt.power import Backhaul, Linear, PiecewiseLinear, Station, Step
from cranopt.strategies import power_choice
from tests.brute_force import every_support
from tests.reference import audit, scattered

STRATEGIES = ["data-sharing", "compression"]
LINK = Network([[1.0]], noise_w=0.01)  # 10 Mbit/s takes 0.01 W
LOADS = {
    "concave": lambda watts: 40 * math.sqrt(watts),
    "convex": lambda watts: 2.8 * watts + 1e5 * watts**2,
    "mixed": lambda watts: 30 * watts**0.5 + 1e4 * watts**2,
    "kinked": PiecewiseLinear([0, 0.002, 1], [0, 0.01, 3000]),
    "jumping": Linear(2.8) + Step(20, above=0.003),
    "offset": lambda watts: 5 + watts,
    "free": lambda watts: 0,
}
CONVEX = {"convex", "kinked", "offset", "free"}
LINKS = {
    "concave": lambda mbps: 4 * math.sqrt(mbps),
    "stepped": lambda mbps: 15 * math.ceil(mbps / 40),
    "idle": lambda mbps: 3 + 0.1 * mbps,
    "free": lambda mbps: 0,
}


@pytest.mark.parametrize(
    ("model", "watts"),
    [
        ("macro", 130 + 0.047 + 5),
        ("femto", 4.8 + 0.08 + 5),
        ("square-root", 84 + math.sqrt(20 * 0.01) / 0.35 + 5),
        ("optical", 84 + 0.028 + 3.85),
        (power.earth("micro"), 56 + 0.026 + 5),
        (power.fixed_plus_per_bit_link(7, 0.1), 84 + 0.028 + 8),
    ],
)
def test_built_in_models_price_one_link(model, watts):
    assert solve(LINK, 10, power=model).total_power_w == pytest.approx(watts)


def test_a_doherty_amplifier_peaks_at_full_power_and_six_decibels_below():
    load = power.doherty_amplifier(20, 0.7).load
    assert np.array([20, 5, 1.25]) / load([20, 5, 1.25]) == pytest.approx([0.7, 0.7, 0.35])


def test_station_types_bring_their_own_limits_and_chains():
    network = Network([[1.0, 1.0]], 2, noise_w=0.1, station_types=["Femto"])
    assert solve(network, 10).total_power_w == pytest.approx(9.6 + 8 * 0.05 + 5)
    assert solve(network, 20).status == "infeasible"


def test_a_large_array_priced_by_its_type_is_warned_of_once(caplog):
    network = Network(np.ones((1, 48)), 48, noise_w=0.1, station_types=["Macro"])
    formulate(network, 10, power="paper")
    assert not caplog.messages
    formulate(network, 10)
    formulate(network, 20)
    assert len(caplog.messages) == 1 and "48 antennas draws 6.2 kW" in caplog.text


def test_models_may_differ_by_station():
    network, dear = Network([[1.0, 0.9]], noise_w=0.01), Station(56, 500)
    assert solve(network, 10).active.tolist() == [True, False]
    assert solve(network, 10, power=PowerModel([dear, Station()])).active.tolist() == [False, True]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("name", LOADS)
def test_any_station_load_is_priced_truly_and_searched_well(name, strategy):
    network, model = scattered(1, 4, 2), PowerModel(Station(load=LOADS[name]))
    plan = solve(network, 20, strategy=strategy, power=model)
    assert plan.total_power_w == pytest.approx(audit(plan, load=LOADS[name])[0])
    assert plan.trace.stop_reason != "no-descent"
    best = every_support(network, 20, strategy, load=LOADS[name])
    assert plan.total_power_w <= best + 0.1
    if strategy == "data-sharing" and name in CONVEX:  # where brute force finds the optimum
        assert plan.total_power_w >= best - 1e-3


def assert_descent(problem):
    """On the raw steps, since a trace keeps the best so far and so can never rise."""
    solver, subproblem = DualityBackend().prepare(problem.constraints), problem.first_subproblem()
    objectives = []
    for _ in range(12):
        objective, subproblem = problem.majorize(solver(subproblem).point, Log())
        objectives.append(objective)
    assert np.diff(objectives).max() <= 1e-6 * objectives[0]
    assert objectives[-1] < 0.99 * objectives[0]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("name", LOADS)
def test_every_step_descends_under_any_station_load(name, strategy):
    model = PowerModel(Station(load=LOADS[name]))
    assert_descent(formulate(scattered(1, 4, 2), 20, strategy=strategy, power=model))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("name", LINKS)
def test_every_step_descends_under_any_backhaul_load(name, strategy):
    model = PowerModel(backhaul=Backhaul(LINKS[name]))
    assert_descent(formulate(scattered(2, 4, 2), 20, strategy=strategy, power=model))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("name", LINKS)
def test_any_backhaul_load_is_priced_truly_and_searched_well(name, strategy):
    network, model = scattered(2, 4, 2), PowerModel(backhaul=Backhaul(LINKS[name]))
    plan = solve(network, 20, strategy=strategy, power=model)
    assert plan.total_power_w == pytest.approx(audit(plan, link=LINKS[name])[0])
    best = every_support(network, 20, strategy, link=LINKS[name])
    # MM sees a staircase as its concave hull, so it does not spend the rate up to a stair's edge.
    slack_w = 0.2 if (name, strategy) == ("stepped", "compression") else 0.1
    assert plan.total_power_w <= best + slack_w
    if strategy == "data-sharing":  # where brute force finds the optimum
        assert plan.total_power_w >= best - 1e-3


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_model_in_which_everything_is_free_still_gives_a_plan(strategy):
    model = PowerModel(Station(0, 0, Linear(0)), Backhaul(Linear(0)))
    plan = solve(scattered(0, 4, 2), 20, strategy=strategy, power=model)
    audit(plan)
    assert (plan.total_power_w, plan.bits_per_joule) == (0, None)


def two_branches():
    graph = nx.Graph()
    graph.add_edge("cloud", "east", active_w=100, sleep_w=1)
    graph.add_edge("cloud", "west", active_w=100, sleep_w=1)
    graph.add_edges_from([("east", 0), ("east", 1), ("west", 2)], active_w=2)
    return graph


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_shared_hops_pull_the_users_onto_one_branch(strategy):
    network = Network([[10, 0, 0], [0, 5, 10]], noise_w=1)
    tree = PowerModel(backhaul=power.backhaul_tree(two_branches(), "cloud"))
    assert solve(network, 10, strategy=strategy).active.tolist() == [1, 0, 1]
    plan = solve(network, 10, strategy=strategy, power=tree)
    assert plan.active.tolist() == [1, 1, 0]
    assert plan.total_power_w == pytest.approx(audit(plan)[0] + 100 + 1 + 2 + 2)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (
            lambda: PowerModel(Station(load=lambda p: p * (2 - p) + 400)),
            r"station 0's load.*falls.* at 1\.0",
        ),
        (lambda: PowerModel(Station(load=lambda p: 1 / p)), "gives inf W at 0 W"),
        (lambda: PowerModel(Station(load=lambda p: np.sqrt(p - 1))), "gives nan W at 0 W"),
        (lambda: PowerModel(backhaul=Backhaul(Linear(-1))), r"link 0's load curve Linear.*Mbit/s"),
        (lambda: PowerModel(Station(sleep_w=90)), "at least its sleep_w"),
        (lambda: PowerModel([Station()] * 2), "2 station models for 1 stations"),
        (lambda: PowerModel(math.sqrt), r"Station\(load=function\)"),
        (lambda: PowerModel(power.earth("nano")), "unknown station type"),
        (lambda: PowerModel(power.square_root_amplifier(efficiency=35)), "not a percentage"),
        (lambda: PowerModel(backhaul=power.backhaul_tree(two_branches(), "cloud")), "has station"),
        (lambda: power.backhaul_tree(nx.cycle_graph(3), 0), "must be a tree"),
        (lambda: power.backhaul_tree(nx.path_graph(2), 0), "no active_w"),
        (lambda: power.backhaul_tree(nx.relabel_nodes(two_branches(), str), "cloud"), "integer"),
        (lambda: power.backhaul_tree(two_branches(), "sky"), "root 'sky'"),
    ],
)
def test_bad_models_are_refused_before_solving(make, named):
    with pytest.raises(InputError, match=named):
        formulate(LINK, 10, power=make())


@pytest.mark.parametrize("name", ["paper", "macro", "square-root", "doherty", "optical"])
def test_built_in_models_can_be_sent_to_other_processes(name):
    model, network = pickle.loads(pickle.dumps((power_choice.resolve(name), LINK)))
    assert (
        solve(network, 10, power=model).total_power_w == solve(LINK, 10, power=name).total_power_w
    )
    assert not network.channel.flags.writeable


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_backhaul_curve_need_only_hold_up_to_the_limit(strategy):
    def queue(mbps):
        return 50 * mbps / (50 - mbps)

    network = scattered(0, 5, 3, backhaul_limit_mbps=45)
    plan = solve(network, 20, strategy=strategy, power=PowerModel(backhaul=Backhaul(queue)))
    assert plan.total_power_w == pytest.approx(audit(plan, link=queue)[0])
