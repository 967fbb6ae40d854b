import numpy as np
import pytest

import cranopt
from tests.reference import rayleigh

NETWORK = cranopt.Network(3 * rayleigh(2, 2, 3, 2), noise_w=1, subbands=2)
OPTIONS = {"effort": 0.05}


@pytest.fixture(scope="module", params=["hybrid", "multivariate-compression"])
def plan(request):
    return cranopt.solve(NETWORK, 15, strategy=request.param, **OPTIONS)


def covariances(plan):
    if plan.quantization_covariance_w is not None:
        return np.moveaxis(plan.quantization_covariance_w, -1, 0)
    return [np.diag(noise_w) for noise_w in plan.quantization_w.T]


def test_the_rates_and_the_backhaul_hold_by_the_textbooks_formulas(plan):
    shared = np.zeros((2, 3), bool) if plan.shared_links is None else plan.shared_links
    rates, backhaul_mbps = np.zeros(2), 15.0 * shared.sum()
    for subband, covariance in enumerate(covariances(plan)):
        channel, beams = NETWORK.channel[..., subband], plan.beamformers[..., subband]
        heard = abs(channel @ beams) ** 2
        total = heard.sum(1) + (channel @ covariance @ channel.conj().T).diagonal().real + 0.5
        rates += 5 * np.log2(total / (total - heard.diagonal()))
        fed = covariance.diagonal() != 0
        coded_w = (abs(beams) ** 2 * ~shared.T).sum(1)
        variances = (covariance.diagonal().real + 10**0.43 * coded_w)[fed]
        determinant = np.linalg.det(covariance[np.ix_(fed, fed)]).real
        backhaul_mbps += 5 * np.log2(variances.prod() / determinant)
    assert rates.min() >= 15 * (1 - 1e-6)
    assert plan.backhaul_mbps.sum() == pytest.approx(backhaul_mbps)


def test_it_is_no_worse_than_compression(plan):
    plain = cranopt.solve(NETWORK, 15, strategy="compression", **OPTIONS)
    assert plan.total_power_w <= plain.total_power_w + 1e-6


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_it_is_saved_and_evaluated_whole(plan, tmp_path, suffix):
    cranopt.save_plan(plan, path := tmp_path / f"plan{suffix}")
    loaded = cranopt.load_plan(path)
    noise = loaded.quantization_covariance_w
    noise = loaded.quantization_w if noise is None else noise
    report = cranopt.evaluate(
        loaded.network, 15, loaded.beamformers, noise, shared_links=loaded.shared_links
    )
    assert report.feasible and report.total_power_w == pytest.approx(plan.total_power_w)


def test_it_is_a_warm_start_that_is_not_made_worse(plan):
    again = cranopt.solve(NETWORK, 15, strategy=plan.strategy, warm_start=plan, method="mm")
    assert again.total_power_w <= plan.total_power_w + 1e-6


def test_a_plan_that_is_not_found_names_the_constraints_and_one_rate_that_works():
    plain = cranopt.formulate(NETWORK, 60)
    problem = plain.subject_to(grid=plain.transmit_w.sum() <= 1)
    plan = cranopt.solve(problem, method="mm")
    assert not plan.found and "'grid'" in plan.message and "%" not in plan.message
    assert plan.message.count("would work") == 1
