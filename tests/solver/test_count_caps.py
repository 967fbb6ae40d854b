"""Caps on awake stations, clusters and backhaul, against brute force."""

import math

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, formulate, solve
from cranopt.solver.stages.feasibility import by_counting
from tests.brute_force import every_choice, every_support
from tests.reference import TINY, as_numbers, audit, heard_w, least_transmit_w, rayleigh, scattered

RATES_MBPS = [10, 12]
ON_STATIONS = {
    "one awake": lambda p: p.active.sum() <= 1,
    "weighted": lambda p: np.array([3, 1, 2]) @ p.active <= 3,
    "asleep": lambda p: p.active[0] <= 0,
    "anchors": lambda p: p.active[1:] >= 1,
    "one of two": lambda p: p.active[1:].sum() >= 1,
    "two of three": lambda p: p.active.sum() >= 2,
    "relay": lambda p: p.active[0] <= p.active[2],
}
ON_LINKS = {
    "small clusters": lambda p: p.clusters.sum(axis=1) <= 1,
    "one user each": lambda p: p.clusters.sum(axis=0) <= 1,
    "excluded link": lambda p: p.clusters[1, 0] <= 0,
    "two links each": lambda p: p.clusters.sum(axis=1) >= 2,
    "forced link": lambda p: p.clusters[0, 2] >= 1,
}
ON_BACKHAUL = {
    "total": lambda p: p.backhaul_mbps.sum() <= 25,
    "each": lambda p: p.backhaul_mbps <= 15,
    "if awake": lambda p: p.backhaul_mbps <= 12 * p.active,
    "in use": lambda p: p.backhaul_mbps[2] >= 5,
}
RULES = ON_STATIONS | ON_LINKS | ON_BACKHAUL
NO_PROOF = {"one of two", "two of three", "relay", "two links each", "forced link"}
NO_PROOF |= {"if awake", "in use"}


def stated(network, rates_mbps, rules, strategy="data-sharing"):
    problem = formulate(network, rates_mbps, strategy=strategy)
    return problem.subject_to(**{f"rule{n}": rule(problem) for n, rule in enumerate(rules)})


def checked_w(plan, *rules):
    """The plan's watts, recomputed, once it is seen to keep the rules."""
    total_w, loads = audit(plan)
    links = np.add.reduceat(abs(plan.beamformers), np.cumsum([0, *plan.network.antennas[:-1]])) > 0
    assert (plan.clusters == links.T).all() and (plan.active >= links.any(1)).all()
    assert plan.backhaul_mbps == pytest.approx(loads)
    assert all(np.all(rule(as_numbers(plan))) for rule in rules)
    total_w += 28 * (plan.active & ~links.any(1)).sum()
    assert plan.total_power_w == pytest.approx(total_w)
    return total_w


@pytest.mark.parametrize("name", RULES)
@pytest.mark.slow
def test_data_sharing_matches_brute_force(name):
    rule = RULES[name]
    problem = stated(TINY, RATES_MBPS, [rule])
    best_w = every_choice(TINY, RATES_MBPS, rules=[rule])
    assert checked_w(solve(problem, method="mm"), rule) >= best_w - 0.01
    assert checked_w(solve(problem, effort=0.3), rule) == pytest.approx(best_w, abs=0.01)
    if name in NO_PROOF:
        with pytest.raises(InputError, match=r"'exact'.*'rule0'"):
            solve(problem, method="exact")
    else:
        plan = solve(problem, method="exact", effort=0)
        assert plan.status == "optimal" and plan.lower_bound_w <= best_w + 1e-4
        assert checked_w(plan, rule) == pytest.approx(best_w, abs=0.01)


@pytest.mark.parametrize("name", ["one awake", "asleep", "anchors", "one of two", "relay"])
@pytest.mark.slow
def test_compression_matches_brute_force(name):
    rule = RULES[name]
    problem = stated(TINY, RATES_MBPS, [rule], "compression")
    best_w = every_choice(TINY, RATES_MBPS, "compression", [rule])
    assert checked_w(solve(problem, method="mm"), rule) >= best_w - 0.02
    assert checked_w(solve(problem, effort=0.2), rule) == pytest.approx(best_w, abs=0.02)


@pytest.mark.parametrize("name", ON_LINKS)
@pytest.mark.parametrize("method", ["mm", "search"])
def test_clusters_under_compression(name, method):
    """Brute force feeds an antenna all its candidates' signals, so each cluster is a network."""
    rule, network = RULES[name], scattered(2, 3, 2, noise_w=1e-9)
    plan = solve(stated(network, RATES_MBPS, [rule], "compression"), method=method, effort=0.1)
    own = network.replace(candidates=plan.clusters)
    everywhere = {"allowed": lambda links, awake: (links == plan.clusters).all()}
    best_w = every_support(own, RATES_MBPS, "compression", **everywhere)
    assert checked_w(plan, rule) <= best_w + 0.05


@pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel"])
def test_a_total_of_backhaul_under_compression_is_shared_as_a_closed_form_says(backend):
    """On parallel links of b bits each, a watt of noise takes (1 + r)γ/(r − γ) watts to beat."""
    gains, bits = np.array([1, 0.2]), np.linspace(1.01, 2.99, 2000)
    ratios = 2 ** np.array([bits, 4 - bits]) - 1
    best_w = 168 + 20 + 2.8 * ((1 / gains) @ ((1 + ratios) / (ratios - 1))).min()
    network = Network(np.diag(gains**0.5), noise_w=1, quantizer_gap_db=0)
    network = network.replace(candidates=np.eye(2, dtype=bool))
    problem = stated(network, 10, [lambda p: p.backhaul_mbps.sum() <= 40], "compression")
    plan = solve(problem, method="mm", backend=backend)
    assert checked_w(plan) == pytest.approx(best_w, abs=0.1)
    assert plan.backhaul_mbps.sum() <= 40 * (1 + 1e-6)


@pytest.mark.parametrize("method", ["mm", "search"])
def test_a_total_of_backhaul_is_met_by_sleeping_when_spreading_it_cannot(method):
    network = scattered(1, 6, 2, 2, noise_w=1e-9)
    free = solve(network, 10, strategy="compression", effort=0.1)
    limit = 0.9 * free.backhaul_mbps.sum()
    problem = stated(network, 10, [lambda p: p.backhaul_mbps.sum() <= limit], "compression")
    plan = solve(problem, method=method, effort=0.1)
    assert checked_w(plan) >= free.total_power_w - 0.05
    assert plan.backhaul_mbps.sum() <= limit * (1 + 1e-6)


def test_a_station_that_must_be_awake_draws_its_power_in_silence():
    network = Network([[1, 0, 0]], noise_w=1)
    for strategy in ("data-sharing", "compression"):
        free = solve(network, 10, strategy=strategy, method="mm")
        plan = solve(stated(network, 10, [lambda p: p.active[2] >= 1], strategy), effort=0.1)
        assert plan.active.tolist() == [True, False, True] and not plan.transmit_w[1:].any()
        assert plan.total_power_w == pytest.approx(free.total_power_w + 28, abs=1e-3)
    assert solve(stated(network, 0, [lambda p: p.active.sum() >= 2])).total_power_w == 224


def test_the_cheapest_silent_stations_are_the_ones_that_wake():
    stations = [cranopt.power.Station(10, active_w) for active_w in (20, 90, 15, 40)]
    model = cranopt.PowerModel(stations)
    problem = formulate(Network([[1, 0, 0, 0]], noise_w=1), 10, power=model)
    plan = solve(problem.subject_to(cover=problem.active.sum() >= 3), effort=0.1)
    assert plan.active.tolist() == [True, False, True, True]


@pytest.mark.parametrize("seed", range(30))
def test_counting_never_rules_out_beams_that_exist(seed):
    """Caps of random signs are set to exactly what some feasible beams use."""
    rng = np.random.default_rng(seed)
    antennas, users = rng.integers(1, 4, 4), rng.integers(1, 5)
    links = rng.random((users, 4)).argsort(1) < rng.integers(1, 3, (users, 1))
    channel = rayleigh(seed, users, antennas.sum())
    network = Network(channel, antennas, noise_w=1e-6, candidates=links | (rng.random(4) < 0.5))
    beams = np.linalg.pinv(channel) * links[:, network.antenna_station].T
    beams /= np.linalg.norm(beams)
    rates = np.minimum(cranopt.evaluate(network, 1, beams).rates_mbps, 100)
    problem = formulate(network, rates)
    fields = {"active": links.any(0), "clusters": links, "backhaul_mbps": rates @ links}
    caps = {}
    for name, values in fields.items():
        weights = rng.integers(-1 if seed % 2 else 0, 4, values.shape)
        quantity = getattr(problem, name)
        caps[f"{name}_sum"] = (weights * quantity).sum() <= (weights * values).sum()
        caps[f"{name}_each"] = quantity <= np.where(rng.random(values.shape) < 0.6, values, np.inf)
    problem = problem.subject_to(**caps)
    assert cranopt.evaluate(problem, beamformers=beams).feasible
    assert by_counting(problem.lowered) is None
    assert (problem.constraints.links >= links).all()


@pytest.mark.parametrize(
    "guilty",
    [
        lambda p: {"few": p.active.sum() <= 1},  # at SINR 3, three users need three antennas
        lambda p: {"many": p.active.sum() >= 4},
        lambda p: {"links": p.clusters.sum() <= 2},
        lambda p: {"fibre": p.backhaul_mbps.sum() <= 59},
        lambda p: {"narrow": p.backhaul_mbps <= [39, 39, 19]},
        lambda p: {"on": p.active[0] >= 1, "off": p.active[0] <= 0},
        lambda p: {"dark": p.transmit_w[0] <= 0, "forced": p.clusters[0, 0] >= 1},
    ],
)
def test_counting_names_exactly_the_guilty_constraints(guilty):
    problem = formulate(scattered(0, 3, 3, 2), 20)
    problem = problem.subject_to(roomy=problem.clusters.sum(axis=1) <= 3, **guilty(problem))
    plan = solve(problem, method="mm")
    assert plan.status == "infeasible"
    assert sorted(plan.blamed_constraints) == sorted(guilty(problem))
    assert "roomy" not in plan.message and all(name in plan.message for name in guilty(problem))


@pytest.mark.slow
def test_where_counting_cannot_tell_branch_and_bound_does():
    network = Network(np.eye(3) + 1e-3, 1, noise_w=1)
    rules = [lambda p: p.active.sum() <= 2, lambda p: p.clusters.sum(axis=1) <= 3]
    assert least_transmit_w(network, 3, np.tile([True, True, False], (3, 1))) is None  # by symmetry
    plan = solve(stated(network, 3, rules), method="exact", effort=0)
    assert (plan.status, plan.blamed_constraints) == ("infeasible", ("rule0",))
    assert "rule1" not in plan.message


def test_without_a_proof_the_status_is_failed():
    network = Network(np.eye(3) + 1e-3, 1, noise_w=1)
    plan = solve(stated(network, 3, [lambda p: p.active.sum() <= 2], "compression"), effort=0)
    assert (plan.status, plan.blamed_constraints) == ("failed", ("rule0",))


def test_admission_under_a_cap_on_stations():
    problem = stated(Network(np.eye(3), noise_w=1), 10, [lambda p: p.active.sum() <= 2])
    plan = solve(problem, admit=True, effort=0.05)
    assert len(plan.rejected_users) == 1 and checked_w(plan) == pytest.approx(224 + 2 * 7.8)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("method", ["mm", "search"])
def test_all_kinds_at_once_on_the_papers_layout(strategy, method):
    network = cranopt.scenarios.hexagonal(users_per_cell=1, seed=0)
    toward = cranopt.scenarios.hexagonal(users_per_cell=1, seed=1).channel[:2]
    problem = formulate(network, 20, strategy=strategy)
    problem = problem.subject_to(
        grid=problem.transmit_w[:12].sum() <= 1.5,
        radar=problem.received_w(toward) <= 1e-13,
        anchor=problem.active[3] >= 1,
        few=problem.active.sum() <= 10,
        small=problem.clusters.sum(axis=1) <= 2,
    ).plus(cards=cranopt.ir.cost(lambda n: 22 * math.ceil(n / 3), problem.active.sum()))
    plan = solve(problem, method=method, effort=0.05)
    cards_w = 22 * math.ceil(plan.active.sum() / 3)
    total_w = audit(plan)[0] + 28 * (plan.transmit_w[3] == 0) + cards_w
    assert (plan.total_power_w, plan.costs_w["cards"]) == pytest.approx((total_w, cards_w))
    assert plan.transmit_w[:12].sum() <= 1.5 * (1 + 1e-6)
    assert heard_w(plan, toward).max() <= 1e-13 * (1 + 1e-6)
    assert plan.active[3] and plan.active.sum() <= 10 and plan.clusters.sum(axis=1).max() <= 2
    assert set(plan.shadow_prices) == {"max_power_w", "grid", "radar", "anchor", "few", "small"}
