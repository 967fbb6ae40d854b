"""The solvers for subbands, against another solver and against each other."""

from types import SimpleNamespace

import numpy as np
import pytest

from cranopt import InputError, Network, formulate, mm, solve
from cranopt.backends import DualityBackend
from cranopt.backends.duality.splitter import CompiledSplitter
from cranopt.backends.scheduling import even_split, filled, first_split
from cranopt.ir.radio import subband_mbps_per_nat
from cranopt.mm.splitter import marginal_costs
from cranopt.mm.steps import solver_for
from tests.reference import clarabel
from tests.reference_subbands import audit, least_transmit_w, selective, water_filling

STRATEGIES = pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
NETWORK = selective(8, 4, 3, 3, (1, 2, 1, 1), noise_w=1e-8)


def at(problem, split, steps=0):
    return CompiledSplitter(problem.constraints)(problem.first_subproblem(), split, steps)[0]


def test_filled_is_water_filling():
    gains = np.array([[4.0, 0.01, 1.0, 2.5]])
    powers = water_filling(gains[0], 3 / np.log(2))
    assert filled(np.log(gains), np.array([3.0])) == pytest.approx(np.log1p(gains * powers))


@pytest.mark.parametrize("how", ["direct", "user-space", "shared"])
def test_binding_limits_at_a_fixed_split_cost_what_clarabel_finds(how, route):
    route(how)
    split = first_split((free := formulate(NETWORK, 10)).constraints)
    limit_w = 0.7 * free.constraints.budget_use(at(free, split).point).max()
    problem = formulate(NETWORK.replace(max_power_w=limit_w), 10)
    sent_w = problem.constraints.budget_use(at(problem, split).point)
    split_mbps = split * subband_mbps_per_nat(NETWORK)
    assert sent_w.max() == pytest.approx(limit_w)
    least_w = least_transmit_w(problem.network, split_mbps, NETWORK.candidates)
    assert sent_w.sum() == pytest.approx(least_w, rel=1e-5)


def test_limits_on_power_and_on_quantisers_bind_together():
    network = NETWORK.replace(backhaul_limit_mbps=40)
    split = even_split((free := formulate(network, 10, strategy="compression")).constraints)
    limit_w = 0.9 * free.constraints.budget_use(at(free, split).point).max()
    problem = formulate(network.replace(max_power_w=limit_w), 10, strategy="compression")
    subproblem, (flat, entries) = (
        problem.first_subproblem(),
        problem.constraints.flattened(problem.constraints.band.sinr(split)),
    )
    whole = subproblem._replace(constraints=flat, beam_weights=subproblem.beam_weights[entries])
    assert subproblem.cost(at(problem, split).point) == pytest.approx(clarabel(whole), rel=1e-5)


@STRATEGIES
def test_marginal_costs_are_the_slopes_of_the_cost(strategy):
    network = NETWORK.replace(snr_gap_db=3, error_variance=0.01 * abs(NETWORK.channel) ** 2)
    problem = formulate(network, 10, strategy=strategy)
    subproblem, split = problem.first_subproblem(), even_split(problem.constraints)
    point = at(problem, split).point
    marginal, _ = marginal_costs(subproblem, point)
    for cell in ((0, 0), (1, 2), (2, 1)):
        more = split.copy()
        more[cell] += 1e-4
        rise = subproblem.cost(at(problem, more).point) - subproblem.cost(point)
        assert marginal[cell] == pytest.approx(rise / 1e-4, rel=2e-3)


@STRATEGIES
def test_steps_descend_when_reweighting_raises_the_multipliers(strategy):
    """With backhaul nearly free they leap, and slots that looked weak are not."""
    problem = formulate(selective(0, 5, 4, 3, bandwidth_hz=1e3), 1e-3, strategy=strategy)
    assert mm.minimize(problem, max_iterations=10).stop_reason != "no-descent"


def test_descent_keeps_a_split_that_tight_backhaul_limits_allow():
    problem = formulate(selective(0, 5, 4, 3, backhaul_limit_mbps=5), 2, strategy="compression")
    solution = solver_for(problem.constraints, DualityBackend())(problem.first_subproblem())
    assert solution.status == "solved"


@STRATEGIES
def test_a_backend_of_the_callers_sees_only_whole_bands(strategy):
    def prepare(constraints):
        assert not constraints.band and (constraints.sinr_targets > 0).all()
        return DualityBackend().prepare(constraints)

    own = SimpleNamespace(name="own", capabilities=DualityBackend.capabilities, prepare=prepare)
    channel = NETWORK.channel * (np.arange(3) != np.arange(3)[:, None, None])
    network = NETWORK.replace(channel=channel, candidates=np.eye(3, 4) + np.eye(3, 4, 1))
    options = {"strategy": strategy, "method": "mm", "max_iterations": 10}
    plan = audit(solve(network, 10, backend=own, **options))
    assert plan.total_power_w == pytest.approx(solve(network, 10, **options).total_power_w, 0.02)


@pytest.mark.parametrize("backend", ["cvxpy:clarabel", "cvxpy:scs", "read back"])
def test_conic_backends_water_fill(backend, read_back):
    gains = np.array([3.0, 0.05, 1.0])
    network = Network(np.sqrt(gains)[None, None], subbands=3, noise_w=3)
    plan = solve(network, 10, method="mm", backend=read_back if backend == "read back" else backend)
    assert audit(plan).transmit_w[0] == pytest.approx(water_filling(gains, 3).sum(), rel=2e-3)


def test_a_rate_that_overflows_in_one_subband_is_infeasible_on_a_conic_backend_too():
    network = Network(np.eye(1, 20)[None], subbands=20, noise_w=1)
    plan = solve(network, 590, method="mm", backend="cvxpy:clarabel")
    assert plan.status == "infeasible"


def test_a_band_too_large_for_a_conic_backend_is_refused():
    network = Network(np.eye(8), subbands=1024, noise_w=1)
    with pytest.raises(InputError, match="use backend 'duality'"):
        solve(network, 1, method="mm", backend="cvxpy:clarabel")
