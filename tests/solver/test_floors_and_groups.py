"""Floors on power and multicast groups, against closed forms and semidefinite relaxations."""

import cvxpy as cp
import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, formulate, solve
from cranopt.backends import DualityBackend
from cranopt.cli import main
from tests.reference import heard_w, optimum, rayleigh, scattered

NETWORK = Network(rayleigh(3, 4, 6), 2, noise_w=1)
GROUPS, TOWARD = [0, 0, 1, 1], rayleigh(4, 2, 6)
BACKENDS = pytest.mark.parametrize("backend", ["duality", "cvxpy", "cvxpy:clarabel", "pyomo"])
STRATEGIES = pytest.mark.parametrize("strategy", ["data-sharing", "compression"])


def relaxed_w(groups, floor_w=0.0):
    """The least transmit power of beams of any rank, for an SINR of 1."""
    beams = [cp.Variable((6, 6), hermitian=True) for _ in set(groups)]

    def heard(row, matrix):
        return cp.real(row @ matrix @ row.conj())

    rules = [matrix >> 0 for matrix in beams]
    for row, group in zip(NETWORK.channel, groups, strict=True):
        rules.append(2 * heard(row, beams[group]) >= heard(row, sum(beams)) + 1)
    rules += [heard(row, sum(beams)) >= floor_w for row in TOWARD]
    return optimum(cp.Problem(cp.Minimize(cp.real(cp.trace(sum(beams)))), rules))


def sinr_of(plan, groups):
    network, beams = plan.network, plan.beamformers
    noise_w = np.zeros(len(beams)) if plan.quantization_w is None else plan.quantization_w
    heard = abs(network.channel @ beams) ** 2
    wanted = heard[np.arange(len(groups)), groups]
    rest = heard.sum(1) - wanted + abs(network.channel) ** 2 @ noise_w + network.noise_w
    if network.error_variance is not None:
        rest += network.error_variance @ ((abs(beams) ** 2).sum(1) + noise_w)
    return wanted / rest


def sensing(floor_w, network=NETWORK, **options):
    problem = formulate(network, 10, **options)
    return problem.subject_to(sensing=problem.received_w(TOWARD) >= floor_w)


@BACKENDS
def test_groups_reach_the_relaxation(backend):
    plan = solve(formulate(NETWORK, 10, power="transmit", groups=GROUPS), backend=backend)
    assert plan.beamformers.shape == (6, 2) and sinr_of(plan, GROUPS).min() >= 1 - 1e-6
    assert 1 - 1e-4 <= plan.total_power_w / relaxed_w(GROUPS) <= 1.02


@BACKENDS
def test_floors_reach_the_relaxation(backend):
    plan = solve(sensing(20, power="transmit"), backend=backend)
    assert heard_w(plan, TOWARD).min() >= 20 * (1 - 1e-6)
    assert sinr_of(plan, range(4)).min() >= 1 - 1e-6
    assert 1 - 1e-4 <= plan.total_power_w / relaxed_w(range(4), 20) <= 1.02


@STRATEGIES
@pytest.mark.parametrize("error", [None, 0.01])
@pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel"])
def test_both_together_in_steps_that_descend(strategy, error, backend):
    problem = sensing(8, NETWORK.replace(error_variance=error), strategy=strategy, groups=GROUPS)
    plan = solve(problem, method="mm", backend=backend, max_iterations=6)
    assert sinr_of(plan, GROUPS).min() >= 1 - 1e-6 and heard_w(plan, TOWARD).min() >= 8 * (1 - 1e-6)
    assert (np.diff(plan.trace.objectives) <= 0).all() and len(plan.trace.objectives) > 1
    report = cranopt.evaluate(problem, None, plan.beamformers, plan.quantization_w)
    assert report.feasible and report.total_power_w == pytest.approx(plan.total_power_w)


def test_a_floors_shadow_price_is_what_one_more_watt_of_it_costs():
    problem = formulate(Network([[1, 0]], 2, noise_w=1), 10)
    plan = solve(problem.subject_to(lit=problem.received_w([0, 2]) >= 12))
    assert plan.transmit_w == pytest.approx([1 + 12 / 4], rel=1e-4)
    assert abs(plan.shadow_prices["lit"]) == pytest.approx(2.8 / 4, rel=1e-2)


def test_a_station_is_sent_a_groups_data_once_at_its_highest_rate():
    plan = solve(formulate(Network([[1], [2], [3]], noise_w=1), [10, 20, 5], groups=[0, 0, 0]))
    assert plan.backhaul_mbps == pytest.approx([20]) and plan.clusters.all()
    assert plan.total_power_w == pytest.approx(84 + 10 + 2.8 * plan.transmit_w[0])


def test_a_cost_on_clusters_states_a_cache():
    network = Network([[1, 1], [1, 1]], noise_w=0.1)
    problem = formulate(network, 10, power="transmit", groups=[0, 0])
    for cached in range(2):
        fetched = problem.clusters[0] @ (np.arange(2) != cached)
        assert solve(problem.plus(fetch=5 * fetched)).active.tolist() == [cached == 0, cached == 1]


def test_groups_of_one_are_plain_users():
    network = scattered(0, 4, 3)
    alone = solve(formulate(network, 10, groups=[2, 0, 1]), method="mm")
    plain = solve(network, 10, method="mm")
    assert alone.total_power_w == pytest.approx(plain.total_power_w)
    assert abs(alone.user_beamformers) == pytest.approx(abs(plain.beamformers), abs=1e-6)


def test_a_floor_that_no_power_reaches_is_proven_so():
    plan = solve(sensing(1e6))
    assert plan.status == "infeasible" and plan.blamed_constraints == ("sensing",)


@pytest.mark.slow
def test_what_no_relaxation_rules_out_is_not_called_infeasible():
    twins = Network([[1, 0], [0, 1], [1, 0], [0, 1]], 2, noise_w=1)  # each hears the other group
    assert solve(formulate(twins, 5, groups=GROUPS)).found
    hopeless = solve(formulate(twins, 20, groups=GROUPS))
    assert not hopeless.found and hopeless.message


def test_a_multicast_plan_is_saved_and_drawn(tmp_path):
    network = cranopt.scenarios.hexagonal(4, rings=0)
    plan = solve(formulate(network, 5, groups=GROUPS), effort=0.1)
    for name in ("p.npz", "p.mat"):
        cranopt.save_plan(plan, tmp_path / name)
        back = cranopt.load_plan(tmp_path / name)
        assert back.groups.tolist() == GROUPS and (back.beamformers == plan.beamformers).all()
    assert cranopt.plots.plan_map(back).axes
    assert main(["evaluate", str(tmp_path / name), str(tmp_path / name)]) == 0
    assert back.cluster_graph().number_of_edges() == plan.clusters.sum()


class Released:
    """A backend that was written before there were floors."""

    name, capabilities = "released", frozenset({"compression", "power-caps"})
    prepare = DualityBackend().prepare


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: formulate(NETWORK, 1, groups=[0, 0, 2, 2]), "group 1"),
        (lambda: formulate(NETWORK, 1, groups=[0, 1]), "groups"),
        (lambda: cranopt.evaluate(NETWORK, 1, np.ones((6, 2))), "formulate.*groups"),
        (lambda: formulate(NETWORK, 1, strategy=cranopt.strategies.DataSharing), "an instance"),
        (lambda: formulate(NETWORK, 1, groups=[0, 0.5, 1, 1]), "groups"),
        (lambda: solve(formulate(NETWORK, 1, groups=GROUPS), method="exact"), "exact"),
        (lambda: solve(sensing(1), method="exact"), "exact"),
        (lambda: solve(sensing(1), backend=Released()), "released.*floors"),
        (lambda: solve(formulate(NETWORK, 1, groups=GROUPS), backend=Released()), "floors"),
    ],
)
def test_refusals_name_the_cause(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()
