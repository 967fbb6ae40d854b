import itertools

import numpy as np
import pytest

import cranopt
from cranopt import Network, solve
from tests.reference import audit, scattered

STRATEGIES = ["data-sharing", "compression"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_unreachable_users_are_named(strategy):
    network = Network([[1, 1], [0, 0], [0, 1]], noise_w=1, candidates=[[1, 1], [1, 1], [1, 0]],
                      user_names=["ok", "cellar", "barred"])  # fmt: skip
    plan = solve(network, 1, strategy=strategy)
    assert (plan.status, plan.blamed_users, plan.feasible_scale) == ("infeasible", (1, 2), 0)
    assert "'cellar'" in plan.message and plan.total_power_w is plan.beamformers is None


def test_a_weak_link_shows_its_budget_and_the_rate_that_works():
    plan = solve(Network(np.diag([10, 1]), noise_w=1, max_power_w=3), 30)
    assert plan.blamed_users == (1,) and "SNR of 4.8 dB and needs 8.5 dB" in plan.message
    assert plan.feasible_scale == pytest.approx(20 / 30, rel=3e-3)
    assert plan.feasible_scale <= 20 / 30 * (1 + 1e-6)


def test_twins_are_blamed_and_bystanders_are_not():
    plan = solve(Network([[1, 1, 0], [0, 0, 1], [1, 1, 0]], noise_w=1e-6), 20)
    assert sorted(plan.blamed_users) == [0, 2] and "interference" in plan.message
    assert plan.feasible_scale == pytest.approx(0.5, rel=3e-3)


def test_a_shared_power_limit_is_blamed():
    network = Network(np.eye(3), [2, 1], noise_w=1, max_power_w=[5, 20])
    plan = solve(network, 20)
    assert plan.blamed_stations == (0,) and "power limits of station 0" in plan.message


@pytest.mark.parametrize("seed", range(4))
def test_admission_serves_as_many_as_any_subset(seed):
    network, rates = scattered(seed, 3, 6, max_power_w=0.02), np.array([30, 5, 20, 10, 25, 8.0])
    fitting = [
        sum(mask)
        for mask in itertools.product([0, 1], repeat=6)
        if cranopt.mm.minimize(cranopt.formulate(network, rates * mask), max_iterations=1).point
    ]
    plan = solve(network, rates, admit=True, effort=0.1)
    audit(plan)
    assert 6 - len(plan.rejected_users) == max(fitting) < 6
    assert (plan.target_mbps == rates).all()


def test_admission_changes_nothing_when_all_fit(paper):
    assert solve(paper, 20, method="mm", admit=True).rejected_users == ()


def test_overloads_are_flagged_when_no_limit_is_set(paper):
    plan = solve(paper, 60, method="mm")
    assert plan.overloaded.any() and (plan.overloaded == (audit(plan)[1] > 100)).all()


@pytest.mark.parametrize("method", ["mm", "search"])
@pytest.mark.parametrize(("strategy", "limit"), [("data-sharing", 80), ("compression", 65)])
def test_backhaul_limits_are_respected(paper, strategy, limit, method):
    assert solve(paper, 40, strategy=strategy, method="mm").backhaul_mbps.max() > limit
    limited = paper.replace(backhaul_limit_mbps=limit)
    plan = solve(limited, 40, strategy=strategy, method=method, effort=0.05)
    assert audit(plan)[1].max() <= limit * (1 + 1e-6) and not plan.overloaded.any()


@pytest.mark.parametrize("strategy", [*STRATEGIES, "per-cell-comp"])
def test_too_little_backhaul_is_proven_infeasible_and_admission_copes(strategy):
    network = scattered(0, 2, 3, backhaul_limit_mbps=[3, 3], user_cells=0, station_cells=0)
    network = network.replace(backhaul_limit_mbps=1) if strategy == "compression" else network
    plan = solve(network, 2, strategy=strategy)
    assert plan.status == "infeasible" and "backhaul limits" in plan.message
    audit(solve(network, 2 * plan.feasible_scale, strategy=strategy))
    fewer = solve(network, 2, strategy=strategy, admit=True)
    if strategy == "compression":  # not even one user fits, and serving nobody is no plan
        assert fewer.status == "infeasible"
    else:
        assert (audit(fewer)[1] <= 3).all() and fewer.rejected_users


def test_a_station_may_give_all_its_backhaul_to_one_antenna():
    # One antenna needs 10 log2(1 + 2.69 × 3) = 31.8 Mbit/s, and the other is of no use.
    def plan(limit):
        network = Network([[1, 1e-4]], 2, noise_w=1e-3, backhaul_limit_mbps=limit)
        return solve(network, 20, strategy="compression")

    assert audit(plan(33))[1] <= 33 * (1 + 1e-6)
    assert plan(15).status == "infeasible"


@pytest.mark.slow
def test_without_a_proof_the_status_is_failed():
    plan = solve(
        Network([[1, 1]], 2, noise_w=1e-3, backhaul_limit_mbps=25), 20, strategy="compression"
    )
    assert plan.status == "failed" and "none is ruled out" in plan.message


@pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel"])
def test_a_limit_that_the_best_plan_meets_costs_nothing_with_several_antennas(backend):
    network = scattered(0, 3, 3, 4)
    free = solve(network, 20, strategy="compression")
    limited = network.replace(backhaul_limit_mbps=1.01 * free.backhaul_mbps.max())
    watts, loads = audit(solve(limited, 20, strategy="compression", backend=backend, effort=0.1))
    assert (
        watts < free.total_power_w + 0.5 and (loads <= limited.backhaul_limit_mbps * 1.000001).all()
    )


def test_a_link_without_a_limit_is_still_flagged_past_its_capacity():
    assert solve(Network([[1]], noise_w=1e-6, backhaul_limit_mbps=np.inf), 150).overloaded.all()


@pytest.mark.parametrize(
    ("limit", "status"), [(15, "infeasible"), (25, "infeasible"), (45, "feasible")]
)
def test_a_baseline_keeps_its_links_whatever_the_limits(limit, status):
    cell = {"station_cells": 0, "user_cells": 0, "backhaul_limit_mbps": [100, 100, limit]}
    network = Network([[1, 0.1, 0.3], [0.1, 1, 0.2]], noise_w=1e-3, **cell)
    assert solve(network, 20, strategy="per-cell-comp").status == status


@pytest.mark.parametrize("ticks", [0, 50])
@pytest.mark.slow
def test_admission_that_is_cut_short_still_ends_with_a_plan(paper, ticks):
    left = iter(range(ticks))
    limited = paper.replace(backhaul_limit_mbps=60)
    plan = solve(limited, 50, admit=True, progress=lambda _: np.bool_(next(left, None) is None))
    assert audit(plan)[1].max() <= 60 and 0 < len(plan.rejected_users) < 14
