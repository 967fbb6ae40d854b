"""`fade` over subbands, against `evaluate`, water-filling and draws of every antenna."""

import numpy as np
import pytest
from scipy import optimize, stats

import cranopt
from cranopt import InputError, Network, fade
from tests.reference import rayleigh

STRATEGIES = "data-sharing", "compression"


def solve(network, rate_mbps, **options):
    plan = cranopt.solve(network, rate_mbps, method="mm", **options)
    assert plan.found, plan.message
    return plan


def evaluated(plan, channels):
    exact = plan.network.replace(error_variance=None, combiners=plan.combiners)
    sent = plan.target_mbps, plan.beamformers, plan.quantization_w
    return [cranopt.evaluate(exact.replace(channel=each), *sent).rates_mbps for each in channels]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("shape", [(3, 6, 4), (3, 2, 6, 4), (3, 6, 1)])
def test_given_channels_get_the_rates_that_evaluate_gives(strategy, shape):
    known = {"noise_w": [0.1, 0.2, 0.3], "subbands": shape[-1], "snr_gap_db": 2}
    network = Network(rayleigh(0, *shape), [1, 2, 3], error_variance=0.02, **known)
    plan = solve(network, [8, 0, 12], strategy=strategy)
    channels = network.channel + 0.3 * rayleigh(1, 20, *shape)
    np.testing.assert_allclose(fade(plan, channels=channels).rates_mbps, evaluated(plan, channels))


@pytest.mark.parametrize(("distinct", "note"), [(1, "so is each draw"), (4, "on its own")])
def test_a_flat_estimate_has_one_error_and_any_other_one_a_subband(distinct, note):
    estimate = np.broadcast_to(rayleigh(0, 2, 2, 3, distinct), (2, 2, 3, 4))
    variance = np.broadcast_to([[0.1], [0.2], [0.4]], estimate.shape)
    fixed = {"combiners": rayleigh(2, 2, 2, 1).repeat(4, 2) + 0.3 * rayleigh(3, 2, 2, 4)}
    plan = solve(Network(estimate, noise_w=1, subbands=4, error_variance=variance, **fixed), 5)
    result = fade(plan, 4000)
    assert note in result.notes[-1]
    for errors in (1, 4):
        channels = estimate + np.sqrt(variance) * rayleigh(1, 4000, 2, 2, 3, errors)
        wanted = fade(plan, channels=channels).rates_mbps
        alike = stats.ks_2samp(result.rates_mbps, wanted).pvalue.min() > 1e-3
        assert alike == (errors == distinct)


def capacity_mbps(snr):
    """Of 10 MHz, from each subband's SNR with all of the power in it."""
    level = optimize.brentq(lambda top: np.maximum(top - 1 / snr, 0).sum() - 1, 0, 1e9)
    return 10 * np.log2(np.maximum(level * snr, 1)).mean()


@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 2, 1, 3)])
def test_one_user_gets_its_target_or_what_water_filling_allows(shape):
    plan = solve(Network(np.ones(shape), noise_w=4, subbands=3), 24)
    channels = rayleigh(0, 20, *shape) / np.sqrt(len(shape) - 2)
    snr = (abs(channels) ** 2).reshape(20, -1, 3).sum(1) * 20 / (4 / 3)
    most = np.array([capacity_mbps(each) for each in snr])
    result = fade(plan, channels=channels)
    assert 0 < result.fit_share < 1
    assert not result.fits[most < 24].any() and result.fits[most > 24.3].all()
    share = result.rates_mbps[:, 0] / np.minimum(most, 24)
    assert share.min() > 0.97 and share.max() < 1 + 1e-6
    assert not any("stalled" in note for note in result.notes)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_plan_fits_its_own_channel(strategy):
    network = cranopt.scenarios.hexagonal(4, rings=0, subbands=4, delay_spread_s=3e-7)
    plan = solve(network, [20, 0, 10, 30], strategy=strategy)
    result = fade(plan, channels=[network.channel] * 20)
    np.testing.assert_allclose(result.mean_mbps, plan.target_mbps, rtol=1e-5)


def test_draws_follow_the_stated_spread(monkeypatch):
    seen = []

    def record(self, channel):
        seen.append(channel)
        return cranopt.solver.fading.in_use.Outcome(np.zeros((1, 1)))

    monkeypatch.setattr("cranopt.solver.fading.known_channel.Refitter.__call__", record)
    plan = solve(Network(np.ones((1, 4)), 4, noise_w=1, subbands=2, mean_gain=[[3]]), 5)
    for spread_s in (None, 50e-9):
        seen.clear()
        fade(plan, 500, delay_spread_s=spread_s)
        low, high = np.reshape(seen, (-1, 2)).T
        wanted = 3 / (1 + 2j * np.pi * 5e6 * (spread_s or 0))
        assert (high * low.conj()).mean() == pytest.approx(wanted, abs=0.25)


def test_what_is_not_known_or_does_not_apply_is_refused():
    network = Network(rayleigh(0, 2, 3, 4), noise_w=1, subbands=4)
    plan = solve(network, 5)
    with pytest.raises(InputError, match="does not record its delay spread"):
        fade(plan)
    with pytest.raises(InputError, match=r"must be \(draws, 2, 3, 4\).*subbands last"):
        fade(plan, channels=rayleigh(0, 20, 2, 3))
    with pytest.raises(InputError, match="write 50 ns as"):
        fade(plan, delay_spread_s=50)
    for other, options in (
        (plan, {"channels": [network.channel] * 20}),
        (solve(network.with_subbands(None), 5), {}),
        (solve(network.replace(error_variance=0.01), 5), {}),
    ):
        with pytest.raises(InputError, match="delay_spread_s is for"):
            fade(other, delay_spread_s=1e-7, **options)
