"""`fade`, against closed forms and against simulations that draw every antenna."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import cranopt
from cranopt import InputError, Network, fade
from cranopt.solver.fading.in_use import InUse
from cranopt.solver.fading.local_precoders import Gains
from tests.reference import rayleigh

GAIN = np.random.default_rng(0).uniform(0.2, 2, (5, 3))


def solve(network, rate_mbps, **options):
    plan = cranopt.solve(network, rate_mbps, method="mm", **options)
    assert plan.found, plan.message
    return plan


def sinr_of(result):
    network = result.plan.network
    gap = 10 ** (network.snr_gap_db / 10)
    return gap * (2 ** (result.rates_mbps * 1e6 / network.data_bandwidth_hz) - 1)


def follows(values, distribution):
    return stats.kstest(values, distribution).pvalue > 1e-3


def with_pilots_sent(network, draws):
    """Channels of every antenna, and precoders from the pilots that the stations receive."""
    known, channels, precoders = network.statistics, [], []
    sends = np.arange(known.pilot_count)[:, None] == known.pilot_index
    noise = np.sqrt(network.noise_w[0] / (known.pilot_count * known.pilot_power_w))
    for station, size in enumerate(network.antennas):
        true = np.sqrt(known.gain[:, [station]]) * rayleigh(station, draws, 5, size)
        heard = sends @ true + noise * rayleigh(9 + station, draws, len(sends), size)
        made = np.linalg.pinv(heard) if known.precoder == "zf" else heard.conj().swapaxes(1, 2)
        channels.append(true)
        precoders.append(made[..., known.pilot_index])
    return np.concatenate(channels, 2), np.concatenate(precoders, 1)


def on_links(plan):
    """The same plan, with complex amplitudes on clusters of unequal sizes."""
    links = np.array([[1, 1, 0], [1, 0, 0], [1, 1, 1], [1, 0, 0], [1, 1, 0]], bool)
    return replace(plan, clusters=links, beamformers=links.T * rayleigh(3, 3, 5))


@pytest.mark.parametrize(("precoder", "antennas"), [("mr", [2, 6, 300]), ("zf", [6, 9, 300])])
def test_mean_gain_draws_have_the_moments_that_plans_are_made_for(precoder, antennas):
    noise_w, pilots = np.array([0.2, 1, 3, 0.5, 2]), [0, 3, 0, 1, 3]
    network = Network.from_gains(GAIN, antennas, noise_w=noise_w, pilots=pilots, precoder=precoder)
    plan = on_links(solve(network, 1))
    gains = Gains(InUse.of(plan), network.statistics)(np.random.default_rng(0), 20000)
    channel, moments = network.statistics.moments(network.antennas, noise_w)
    variance = moments.leaked(plan.beamformers)
    miss = abs(gains.mean(0) - moments.heard(channel, plan.beamformers))
    assert (miss < 4 * np.sqrt(variance / 20000)).all()
    assert gains.var(0) == pytest.approx(variance, rel=0.06)


@pytest.mark.parametrize(("precoder", "antennas"), [("mr", [2, 3, 8]), ("zf", [6, 7, 9])])
def test_mean_gain_rates_are_those_of_sending_pilots(precoder, antennas):
    network = Network.from_gains(GAIN, antennas, noise_w=0.3, pilots=3, precoder=precoder)
    plan, (channels, precoders) = on_links(solve(network, 1)), with_pilots_sent(network, 4000)
    drawn, given = fade(plan, 4000), fade(plan, channels=channels, precoders=1e200 * precoders)
    assert all(map(follows, drawn.rates_mbps.T, given.rates_mbps.T))


def test_maximum_ratio_with_perfect_pilots_has_a_gamma_gain():
    options = {"pilot_power_w": 1e12, "pilots": 20, "coherence_length": 50, "snr_gap_db": 3}
    plan = solve(Network.from_gains([[2.0]], 6, noise_w=0.5, **options), 5)
    result = fade(plan, 3000)
    sinr = 10**0.3 * (2 ** (result.rates_mbps[:, 0] / 6) - 1)  # 6 MHz are left for data
    assert follows(np.sqrt(sinr * 6 * 0.5 / (2 * plan.transmit_w[0])), stats.gamma(6).cdf)
    assert np.mean(result.rates_mbps < result.fifth_percentile_mbps) == pytest.approx(0.05)


def test_channel_error_gives_a_rician_gain_through_the_combiner():
    channel, variance = np.array([[[1, 2j], [0.5, -1]]]), np.array([[[0.1, 0.3], [0.2, 0.05]]])
    unit = np.array([0.6, 0.8j])
    network = Network(channel, 2, noise_w=0.1, error_variance=variance, combiners=[3 * unit])
    plan = solve(network, 10)
    beam = plan.beamformers[:, 0]
    mean, spread = unit.conj() @ channel[0] @ beam, abs(unit) ** 2 @ variance[0] @ abs(beam) ** 2
    power = sinr_of(fade(plan, 3000))[:, 0] * 0.1
    assert follows(2 * power / spread, stats.ncx2(2, 2 * abs(mean) ** 2 / spread).cdf)


def test_true_channels_give_the_rates_that_evaluate_finds():
    network = Network(rayleigh(0, 3, 6), 2, noise_w=0.1, error_variance=0.01, snr_gap_db=2)
    plan, channels = solve(network, [8, 0, 12], strategy="compression"), rayleigh(1, 20, 3, 6)
    true = network.replace(channel=channels[7], error_variance=None)
    report = cranopt.evaluate(true, 1, plan.beamformers, plan.quantization_w)
    result = fade(plan, channels=channels)
    assert result.rates_mbps[7] == pytest.approx(report.rates_mbps)
    assert result.served.tolist() == [True, False, True]


def test_sampled_gains_are_gaussian_with_their_moments():
    channels = rayleigh(0, 200, 2, 4)
    network = Network.from_samples(channels, channels.conj().swapaxes(1, 2), 4, noise_w=1)
    plan, known = solve(network, [0, 10]), network.statistics
    result, variance = fade(plan, 3000), known.variance[1, 1, 0]
    power = sinr_of(result)[:, 1] / plan.transmit_w[0]
    shift = 2 * abs(known.mean[1, 1, 0]) ** 2 / variance
    assert follows(2 * power / variance, stats.ncx2(2, shift).cdf)
    assert "Gaussian" in result.notes[0]


@pytest.mark.parametrize("model", ["mr", "zf", "samples", "data-sharing", "compression"])
def test_mean_rates_reach_the_bound(model):
    options, strategy = {"noise_w": 0.3, "snr_gap_db": 1}, "data-sharing"
    network = Network.from_gains(GAIN, 8, precoder="zf" if model == "zf" else "mr", **options)
    if model == "samples":
        network = Network.from_samples(*with_pilots_sent(network, 300), 8, **options)
    elif model not in ("mr", "zf"):
        network, strategy = Network(rayleigh(0, 5, 2, 9), 3, error_variance=0.1, **options), model
    result = fade(solve(network, 6, strategy=strategy), 4000)
    assert (result.mean_mbps > 6).all() and (result.fifth_percentile_mbps < 6).all()
    assert result.fits is None


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.slow
def test_one_link_fits_as_often_as_its_gamma_snr_allows(recorded):
    channel, gain = ([[2, 2, 2]], [[0.5]]) if recorded else ([[1, 0.5, 0.5j]], None)
    plan = solve(Network(channel, 3, noise_w=1, max_power_w=2, mean_gain=gain), 19)
    result = fade(plan, 1000)
    assert result.fit_share == pytest.approx(stats.gamma(3).sf(2**1.9 - 1), abs=0.05)
    assert ("stands in for the mean" in result.notes[0]) != recorded


def test_free_combiners_and_hardware_limits_give_the_largest_singular_value():
    network, power = Network(9 * rayleigh(0, 1, 2, 3), 3, noise_w=1), cranopt.power.earth("pico")
    plan, channels = solve(network, 10, power=power), 1.2 * rayleigh(1, 40, 1, 2, 3)
    snr = power.max_power_w * np.linalg.norm(channels[:, 0], 2, axis=(1, 2)) ** 2
    best, result = np.minimum(10 * np.log2(1 + snr), 10), fade(plan, channels=channels, power=power)
    assert result.rates_mbps[:, 0] / best == pytest.approx(0.99, abs=0.0101)
    assert result.fits.tolist() == (snr > 1).tolist() and 0 < result.fit_share < 1


def test_users_share_what_the_plans_links_can_carry():
    network = Network(rayleigh(0, 4, 8), 2, noise_w=0.1, backhaul_limit_mbps=60)
    plan, channels = solve(network, [20, 30, 500, 10], admit=True), rayleigh(1, 20, 4, 8) / 9
    channels[0, 1] = 0
    result, targets = fade(plan, channels=channels), np.array([20, 30, 0, 10])
    assert plan.rejected_users == (2,) and not result.rates_mbps[0].any()
    for draw in 1, 2, 3:
        kept = Network(channels[draw], 2, noise_w=0.1, candidates=plan.clusters)
        share = cranopt.max_rate(kept, targets)
        assert share < 1
        assert result.rates_mbps[draw] == pytest.approx(0.99 * share * targets, rel=0.0102)


def test_compression_keeps_each_backhaul_rate():
    network = Network(rayleigh(0, 2, 3), noise_w=0.1)
    plan, channels = solve(network, 20, strategy="compression"), rayleigh(1, 20, 2, 3) / 9
    channels[0] = network.channel
    result = fade(plan, channels=channels)
    assert result.fits[0]
    for draw in 1, 2, 3:
        limits = np.maximum(plan.backhaul_mbps, 1e-9)
        kept = network.replace(
            channel=channels[draw], candidates=plan.clusters, backhaul_limit_mbps=limits
        )
        rate = cranopt.max_rate(kept, strategy="compression")
        assert rate < 20 and result.rates_mbps[draw] == pytest.approx(0.99 * rate, rel=0.0102)


@pytest.fixture(scope="module")
def small():
    problem = cranopt.formulate(Network(rayleigh(0, 2, 3), noise_w=0.1), 20)
    return solve(problem.subject_to(grid=problem.transmit_w.sum() <= 9), None)


def test_caps_that_are_not_kept_are_named(small):
    assert fade(small, 20).notes[-1].endswith("solved with 'grid'")


def test_a_seed_repeats_and_progress_can_end_a_run(small):
    whole, ended = fade(small, 40, 1), fade(small, 40, 1, progress=lambda _: True)
    assert np.array_equal(ended.rates_mbps, whole.rates_mbps[:20])
    assert "after 20 of 40" in ended.notes[-1]
    assert not np.array_equal(fade(small, 40, 2).rates_mbps, whole.rates_mbps)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"draws": 19}, "too few draws"),
        ({"draws": 10**12}, "past the limit"),
        ({"draws": 20.5}, "draws is 20.5"),
        ({"seed": -1}, "seed"),
        ({"channels": np.ones((5, 2, 3))}, "too few draws"),
        ({"channels": np.ones((20, 3, 2))}, r"must be \(draws, 2, 3\)"),
        ({"channels": np.full((20, 2, 3), np.nan)}, "finite"),
        ({"channels": np.ones((20, 2, 3)), "draws": 30}, "channels has 20"),
        ({"precoders": np.ones((20, 3, 2))}, "from statistics"),
        ({"power": cranopt.power.Station(1, 2, max_power_w=1e-6)}, "past its limit"),
    ],
)
def test_bad_arguments_are_refused(small, arguments, words):
    with pytest.raises(InputError, match=words):
        fade(small, **arguments)


def test_plans_and_precoders_with_nothing_to_try_are_refused(small):
    local, channels = solve(Network.from_gains([[1.0]], 4, noise_w=1), 1), np.ones((20, 1, 4))
    for plan, arguments, words in [
        (small.network, {}, "must be a cranopt.Plan"),
        (cranopt.solve(small.network, 400), {}, "plan is infeasible"),
        (solve(small.network, 0), {}, "serves no user"),
        (local, {"channels": channels}, "both channels and precoders"),
        (local, {"channels": channels, "precoders": channels}, "precoders has shape"),
        (local, {"channels": channels, "precoders": np.zeros((20, 4, 1))}, "zero in every draw"),
    ]:
        with pytest.raises(InputError, match=words):
            fade(plan, **arguments)


@pytest.mark.parametrize("strategy", ["hybrid", "multivariate-compression"])
def test_routes_and_covariances_are_heard_or_refused(strategy):
    channel = np.array([[1, 0.5j, 0.2, 0], [0.4, 1, 0.5, 0], [0.3j, 0.6, 1, 0]])[:, ::-1]
    known = cranopt.Network(channel, noise_w=0.1)
    plan = cranopt.solve(known.replace(error_variance=1e-3), 15, strategy=strategy, method="mm")
    true = channel + np.random.default_rng(0).normal(0, 0.1, (20, 3, 4, 2)) @ [1, 1j]
    covariance = plan.quantization_covariance_w
    covariance = np.diag(plan.quantization_w) if covariance is None else covariance
    heard = abs(true @ plan.beamformers) ** 2
    wanted = heard.diagonal(0, 1, 2)
    spilt = np.einsum("dkm,mn,dkn->dk", true, covariance, true.conj()).real
    expected = 10 * np.log2(1 + wanted / (heard.sum(2) - wanted + spilt + 0.1))
    assert cranopt.fade(plan, channels=true).rates_mbps == pytest.approx(expected)
    with pytest.raises(cranopt.InputError, match=f"not built for a '{strategy}' plan"):
        cranopt.fade(cranopt.solve(known, 15, strategy=strategy, method="mm"))
