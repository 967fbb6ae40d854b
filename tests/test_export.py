"""The mixed-integer model, solved by SCIP, against trying every set of links."""

import itertools
import math

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import cranopt
from cranopt.export import pyomo_model
from cranopt.ir import cost
from cranopt.power import Backhaul, Linear, PowerLaw, Station, Step, backhaul_tree
from tests import reference_fading as fading

RATES = np.array([20.0, 0.0, 12.0])
SLOPES, WAKE_W = np.array([2.8, 4.0, 9.0]), np.array([28.0, 6.0, 3.0])
STATIONS = [Station(5, 5 + w, Linear(s)) for w, s in zip(WAKE_W, SLOPES, strict=True)]
LINK = Backhaul(Step(2.0) + Linear(0.1, 1.0))
SCIP = {
    "limits/gap": 1e-6,
    "limits/time": 60,
    "display/verblevel": 0,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
}


def tiny(unit=1.0, **changes):
    rng = np.random.default_rng(5)
    channel = 1e-5 * (rng.normal(size=(3, 4)) + 1j * rng.normal(size=(3, 4)))
    return cranopt.Network(
        channel, [2, 1, 1], noise_w=1e-11 * unit, **{"max_power_w": 20 * unit} | changes
    )


def power_model(hop_w):
    graph = nx.Graph()
    graph.add_edge("hub", "switch", active_w=hop_w + 1, sleep_w=1)
    graph.add_edges_from([("hub", 0), ("switch", 1), ("switch", 2)], active_w=0)
    return cranopt.PowerModel(STATIONS, backhaul_tree(graph, "hub", LINK))


def watts(links, transmit_w, hop_w):
    awake = links.any(0)
    stations = 15 + WAKE_W @ awake + SLOPES @ transmit_w
    return (
        stations + 3 + 2 * awake.sum() + 0.1 * (RATES @ links).sum() + 1 + hop_w * awake[1:].any()
    )


def brute_force(network, hop_w):
    best = np.inf, None
    for first, last in itertools.product(itertools.product([False, True], repeat=3), repeat=2):
        links, limits = np.array([first, [False] * 3, last]), network.backhaul_limit_mbps
        if not (any(first) and any(last)) or (limits is not None and any(RATES @ links > limits)):
            continue
        problem = cranopt.formulate(
            network.replace(candidates=links), RATES, power=cranopt.PowerModel(STATIONS)
        )
        if point := cranopt.mm.minimize(problem, max_iterations=1).point:  # least transmit cost
            per_antenna = (abs(problem.constraints.beamformers(point)) ** 2).sum(1)
            total = watts(links, np.bincount(network.antenna_station, per_antenna), hop_w)
            best = min(best, (total, links.tolist()), key=lambda found: found[0])
    return best


def solve(model):
    results = pyo.SolverFactory("scip_direct").solve(model, options=SCIP, load_solutions=False)
    if results.solver.termination_condition == "optimal":
        model.solutions.load_from(results)
    return results.solver.termination_condition


CASES = {
    "plain": (tiny(), 0.0),
    "costly hop": (tiny(), 60.0),
    "backhaul limit": (tiny(backhaul_limit_mbps=25), 60.0),
    "binding power": (tiny(max_power_w=0.1), 0.0),
    "microwatts": (tiny(1e-6), 60.0),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_optimum_is_the_best_of_all_supports(name):
    network, hop_w = CASES[name]
    model = pyomo_model(cranopt.formulate(network, RATES, power=power_model(hop_w)))
    assert solve(model) == "optimal"
    least_w, best_links = brute_force(network, hop_w)
    assert pyo.value(model.total_power_w) == pytest.approx(least_w, rel=1e-4)

    links, beams = np.zeros((3, 3), bool), np.zeros((4, 3), complex)
    for link, variable in model.serves.items():
        links[link] = variable.value > 0.5
    for entry in model.beam_real:
        beams[entry] = pyo.value(model.beam_real[entry]) + 1j * pyo.value(model.beam_imag[entry])
    assert links.tolist() == best_links
    assert [round(awake.value) for awake in model.awake.values()] == links.any(0).tolist()
    heard = abs(network.channel @ (beams * links.T[network.antenna_station])) ** 2
    sinr = heard.diagonal() / (heard.sum(1) - heard.diagonal() + network.noise_w)
    assert (sinr >= (2 ** (RATES / 10) - 1) * (1 - 1e-3)).all()


@pytest.mark.parametrize("kind", ["error", "zf", "samples"])
def test_fading_is_in_the_model(kind):
    truth = fading.example(kind, 3, (2, 1, 1) if kind == "error" else (8, 5, 6))
    model = pyomo_model(cranopt.formulate(truth.network, RATES * 0.6))
    assert solve(model) == "optimal"
    least_w = fading.every_support(truth, RATES * 0.6)
    assert pyo.value(model.total_power_w) == pytest.approx(least_w, abs=2e-3)


def test_hops_and_limits_each_change_the_best_links():
    plain, hop, limit, power = (brute_force(*CASES[name])[1] for name in list(CASES)[:4])
    assert plain != hop != limit and plain != power


@pytest.mark.parametrize(
    "changes", [{"max_power_w": 1e-4}, {"candidates": [[0, 0, 0], [1, 1, 1], [1, 1, 0]]}]
)
def test_impossible_targets_give_an_infeasible_model(changes):
    assert solve(pyomo_model(cranopt.formulate(tiny(**changes), RATES))) == "infeasible"


def test_no_demand_leaves_everything_asleep():
    model = pyomo_model(cranopt.formulate(tiny(), 0))
    assert solve(model) == "optimal" and pyo.value(model.total_power_w) == 3 * 56


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strategy": "compression"}, "strategy 'compression'"),
        ({"strategy": "hybrid"}, "strategy 'hybrid'"),
        ({"strategy": "multivariate-compression"}, "strategy 'multivariate-compression'"),
        ({"strategy": "single-bs"}, "strategy 'single-bs'"),
        ({"power": "doherty"}, "station 0's load curve doherty"),
        ({"power": cranopt.PowerModel(backhaul=Backhaul(Step(5, 15)))}, "backhaul link 0's .*Step"),
    ],
)
def test_what_cannot_be_expressed_is_named(options, words):
    with pytest.raises(cranopt.InputError, match=words):
        pyomo_model(cranopt.formulate(tiny(), RATES, **options))


TOWARD = 1e-5 * np.array([[1, 0.5j, -1, 0.3], [0.2, 1, 1j, -0.7]])
ADDED = {
    "group": lambda p: p.subject_to(grid=p.transmit_w[1:].sum() <= 0.02),
    "antenna": lambda p: p.subject_to(each=p.antenna_w <= 0.06),
    "silenced antenna": lambda p: p.subject_to(off=p.antenna_w[2] <= 0),
    "receivers": lambda p: p.subject_to(radar=p.received_w(TOWARD) <= 1e-11),
    "priced antennas": lambda p: p.plus(heat=[90, 0, 40, 5] @ p.antenna_w + 3),
    "priced receivers": lambda p: p.plus(fee=1e12 * p.received_w(TOWARD).sum()),
    "priced switches": lambda p: p.plus(rent=30 * p.active[2], ports=4 * p.clusters[0].sum()),
    "priced rates": lambda p: p.plus(lease=p.backhaul_mbps[1:].sum()),
    "few": lambda p: p.subject_to(few=p.active.sum() <= 1),
    "small clusters": lambda p: p.subject_to(small=p.clusters.sum(axis=1) <= 1),
    "shared backhaul": lambda p: p.subject_to(trunk=p.backhaul_mbps[1:].sum() <= 35),
    "anchor": lambda p: p.subject_to(anchor=p.active[0] >= 1, mute=p.clusters[:, 0] <= 0).plus(
        fan=cost(Step(9), p.transmit_w[0])
    ),
    "step on powers": lambda p: p.plus(supply=cost(Step(50), p.transmit_w[1:].sum())),
    "step on rates": lambda p: p.plus(switch=cost(Step(50), p.backhaul_mbps[1:].sum())),
    "step on links": lambda p: p.plus(licence=cost(Step(50), p.clusters[:, 2].sum())),
    "stairs": lambda p: p.plus(cards=cost(lambda n: 9 * math.ceil(n / 3), p.clusters.sum())),
}


@pytest.mark.parametrize("name", ADDED)
def test_added_caps_and_costs_give_the_proven_optimum(name):
    plain = cranopt.formulate(tiny(), RATES, power=power_model(1.0))
    problem = ADDED[name](plain)
    proven, before = (cranopt.solve(each, method="exact") for each in (problem, plain))
    assert proven.status == "optimal" and proven.total_power_w > before.total_power_w + 0.05
    model = pyomo_model(problem)
    assert solve(model) == "optimal"
    assert pyo.value(model.total_power_w) == pytest.approx(proven.total_power_w, abs=0.011)
    assert [round(awake.value) for awake in model.awake.values()] == proven.active.tolist()


def test_a_lower_limit_wakes_a_silent_station_without_its_cost_of_sending():
    plain = cranopt.formulate(tiny(), RATES, power=power_model(1.0))
    plain = plain.subject_to(mute=plain.clusters[:, 0] <= 0)
    problem = plain.subject_to(backup=plain.active[1] <= plain.active[0])
    model = pyomo_model(problem.plus(fan=cost(Step(9), plain.transmit_w[0])))
    proven = cranopt.solve(plain, method="exact")
    assert solve(model) == "optimal" and proven.active.tolist() == [False, True, True]
    assert pyo.value(model.total_power_w) == pytest.approx(proven.total_power_w + 28, abs=0.011)


@pytest.mark.parametrize(
    "cap",
    [
        lambda p: p.transmit_w.sum() <= 1e-4,
        lambda p: p.active.sum() >= 4,
        lambda p: p.clusters[1].sum() >= 1,  # a user with no rate, so the row is a constant
    ],
)
def test_impossible_caps_give_an_infeasible_model(cap):
    problem = cranopt.formulate(tiny(), RATES)
    assert solve(pyomo_model(problem.subject_to(wish=cap(problem)))) == "infeasible"


def test_curved_costs_and_other_arguments_are_refused():
    problem = cranopt.formulate(tiny(), RATES)
    for quantity in (problem.transmit_w.sum(), problem.backhaul_mbps):
        with pytest.raises(cranopt.InputError, match=r"PowerLaw.* in cost 'cooling'"):
            pyomo_model(problem.plus(cooling=cost(PowerLaw(1, 2), quantity)))
    with pytest.raises(cranopt.InputError, match="not Network"):
        pyomo_model(tiny())
