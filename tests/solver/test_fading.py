"""Plans under channel error, mean gains and samples, against Clarabel and brute force."""

import itertools

import numpy as np
import pytest

import cranopt
from cranopt import Network, formulate, solve
from tests import reference_fading as fading
from tests.reference import rayleigh

models = pytest.mark.parametrize("model", fading.MODELS)
RATES = np.array([9.0, 12, 7])


def tiny(model, **options):
    return fading.example(model, 3, (2, 1, 2) if model == "error" else (8, 5, 6), **options)


def check_against_brute_force(truth, rates, problem=None, **rules):
    least_w = fading.every_support(truth, rates, **rules)
    problem = problem or formulate(truth.network, rates)
    for method, status in (("search", "feasible"), ("exact", "optimal")):
        plan = solve(problem, method=method, effort=0.3)
        fading.audit(truth, plan)
        assert plan.status in (status, "optimal")
        assert plan.total_power_w == pytest.approx(least_w, abs=0.011)
    assert plan.lower_bound_w <= least_w + 1e-4
    return plan


@models
def test_search_and_proof_find_the_best_support(model):
    check_against_brute_force(tiny(model), RATES)


@models
def test_a_user_without_a_rate_is_left_out(model):
    check_against_brute_force(tiny(model, seed=1, snr_gap_db=1.5), np.array([8.0, 0, 6]))


@pytest.mark.parametrize("model", ["error", "zf"])
@pytest.mark.slow
def test_backhaul_limits_and_caps_on_counts(model):
    truth, rates = tiny(model, seed=2), np.array([2.0, 3, 2.5])
    free = solve(truth.network, rates)
    assert free.backhaul_mbps.max() > 4.6
    check_against_brute_force(truth.but(backhaul_limit_mbps=4.6), rates)
    problem, busiest = formulate(truth.network, rates), free.backhaul_mbps.argmax()
    problem = problem.subject_to(
        few=problem.active.sum() <= 2, light=problem.clusters[:, busiest].sum() <= 1
    )
    check_against_brute_force(
        truth, rates, problem, allowed=lambda x: x.any(0).sum() <= 2 and x[:, busiest].sum() <= 1
    )


@pytest.mark.parametrize("model", ["mr", "zf", "samples"])
def test_one_station_serves_many_users(model):
    """Σ γ/(1 + γ) is 3 here, which would take four stations if a link were one antenna."""
    gain, pilots = np.full((6, 2), 1e-10) * [1, 0.5], list(range(6))
    if model == "samples":
        drawn = fading.simulate(gain, (32, 32), pilots, "zf", 1e-11, 50)
        truth = fading.from_samples(*drawn, (32, 32), noise_w=1e-11)
    else:
        truth = fading.from_gains(gain, 32, pilots, model, noise_w=1e-11)
    problem = formulate(truth.network, truth.megahertz)
    for asked in (problem, problem.subject_to(one=problem.active.sum() <= 1)):
        assert check_against_brute_force(truth, truth.megahertz, asked).active_stations == 1


@pytest.mark.slow
def test_users_on_one_pilot_need_a_station_each():
    truth = fading.from_gains(1e-10 * (np.eye(3) + 0.01), 64, [0, 0, 0], "mr", noise_w=1e-11)
    assert check_against_brute_force(truth, 20).active_stations == 3
    problem = formulate(truth.network, 20)
    assert solve(problem.subject_to(two=problem.active.sum() <= 2)).status == "infeasible"


@models
def test_the_largest_rate_is_the_edge_of_feasibility(model):
    truth, profile = tiny(model, seed=3), np.array([1, 0.5, 2])
    rates = cranopt.max_rate(truth.network, profile) * profile
    fading.audit(truth, solve(truth.network, rates, effort=0.1))
    assert fading.least_transmit_w(truth, 1.002 * rates) is None
    beyond = solve(truth.network, 1.002 * rates)
    assert beyond.status == "infeasible" and beyond.blamed_users
    assert beyond.feasible_scale == pytest.approx(1 / 1.002, abs=3e-3)


@models
def test_admission_serves_as_many_as_fit(model):
    truth = tiny(model)
    rate = 1.05 * cranopt.max_rate(truth.network)
    pairs = (rate * np.array(mask) for mask in set(itertools.permutations([1, 1, 0])))
    assert any(fading.least_transmit_w(truth, rates) for rates in pairs)
    plan = solve(truth.network, rate, admit=True, effort=0.1)
    fading.audit(truth, plan)
    assert len(plan.rejected_users) == 1


@models
def test_every_strategy_that_applies_keeps_its_promises(model):
    truth = tiny(model, station_cells=[0, 0, 1], user_cells=[0, 0, 1])
    plans = cranopt.compare(truth.network, 4, effort=0.1)
    assert ("compression" in plans) == (model == "error")
    for name, plan in plans.items():
        fading.audit(truth, plan)
        if name in ("single-bs", "per-cell-comp"):
            least_w = fading.least_transmit_w(truth, 4, plan.clusters)
            assert plan.transmit_w.sum() == pytest.approx(least_w, rel=1e-4)


def test_compression_within_backhaul_limits():
    truth = tiny("error")
    busiest = solve(truth.network, RATES, strategy="compression", method="mm").backhaul_mbps.max()
    truth = truth.but(backhaul_limit_mbps=0.8 * busiest)
    fading.audit(truth, solve(truth.network, RATES, strategy="compression", effort=0.1))


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("antennas", [(2, 1, 2), (20, 3, 9)])
def test_zero_variance_gives_exactly_the_plain_plan(antennas, strategy):
    truth, options = fading.example("error", 3, antennas), {"strategy": strategy, "effort": 0.1}
    plain, zero = (
        solve(truth.network.replace(error_variance=variance), RATES, **options)
        for variance in (None, 0)
    )
    assert np.array_equal(plain.beamformers, zero.beamformers)
    assert plain.total_power_w == zero.total_power_w
    fading.audit(truth, solve(truth.network, RATES, **options))
    assert not cranopt.evaluate(
        truth.network, RATES, plain.beamformers, plain.quantization_w
    ).meets_targets


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("fixed", [False, True])
def test_receive_antennas_combine_their_errors(fixed, strategy):
    channel, variance = rayleigh(0, 3, 2, 5), 0.1 * abs(rayleigh(1, 3, 2, 5)) ** 2
    combiners = 7 * rayleigh(2, 3, 2) if fixed else None
    noise_w = [0.1, 0.3, 0.05]
    network = Network(
        channel, (2, 1, 2), noise_w=noise_w, error_variance=variance, combiners=combiners
    )
    plan = solve(network, 8, strategy=strategy, effort=0.1)
    unit = plan.combiners
    combined = np.einsum("km,kmn->kn", unit.conj(), channel)
    spread = np.einsum("km,kmn->kn", abs(unit) ** 2, variance)
    fading.audit(fading.with_error(combined, spread, (2, 1, 2), noise_w=noise_w), plan)
    given = 8, plan.beamformers, plan.quantization_w
    best = cranopt.evaluate(network.replace(combiners=None), *given).sinr
    for seed in range(4):
        nearby = network.replace(combiners=unit + 0.03 * seed * rayleigh(seed, 3, 2))
        assert (cranopt.evaluate(nearby, *given).sinr <= best * (1 + 1e-9)).all()


@models
def test_evaluate_rates_anyones_beams(model):
    truth = tiny(model)
    beams = rayleigh(0, len(truth.owner), 3)
    rates = truth.megahertz * np.log2(1 + truth.sinr(beams))
    report = cranopt.evaluate(truth.network, 0.999 * rates, beams)
    assert report.rates_mbps == pytest.approx(rates) and report.meets_targets
    assert not cranopt.evaluate(truth.network, rates * [0, 1.001, 0], beams).meets_targets


@pytest.mark.parametrize("model", [*fading.MODELS, "compression"])
def test_shadow_prices_match_finite_differences(model):
    network = tiny(model.replace("compression", "error")).network
    strategy = "compression" if model == "compression" else "data-sharing"
    problem = formulate(network, RATES, strategy=strategy)
    problem = problem.subject_to(fixed=problem.clusters[network.link_snr() > 0] >= 1)
    sent_w = solve(problem, method="mm").transmit_w
    station, limit_w = sent_w.argmax(), 0.9 * sent_w.max()
    low, plan, high = (
        solve(problem.subject_to(grid=problem.transmit_w[station] <= share * limit_w), method="mm")
        for share in (0.998, 1, 1.002)
    )
    saving = (low.total_power_w - high.total_power_w) / (0.004 * limit_w)
    assert saving > 0.1 and plan.shadow_prices["grid"] == pytest.approx(saving, rel=0.02)
