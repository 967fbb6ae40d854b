"""A gap, and an outage, for each user."""

import numpy as np
import pytest

from cranopt import InputError, Network, fade, formulate, solve
from tests.reference import rayleigh

GAPS_DB = np.array([9.0, 0, 6, 2])
GAPS = 10 ** (GAPS_DB / 10)
RATES = np.array([0, 2, 3, 1.5])
UNITS = {"max_power_w": 1e3, "bandwidth_hz": 1e6}


def apart(subbands=None, receive=None):
    """Each user hears its own station alone, so a gap is the same as that much more noise."""
    shape = 4, receive or 1, 8, subbands or 1
    channel = rayleigh(0, *shape) * np.eye(4).repeat(2, 1)[:, None, :, None]
    channel = channel if receive else channel[:, 0]
    channel = channel if subbands else channel[..., 0]
    options = {"subbands": subbands, "candidates": np.eye(4), **UNITS}
    own = Network(channel, 2, noise_w=1, snr_gap_db=GAPS_DB, **options)
    return own, Network(channel, 2, noise_w=GAPS, **options)


@pytest.mark.parametrize(
    ("shape", "options", "backend"),
    [
        ({}, {}, "duality"),
        ({"subbands": 3}, {}, "duality"),
        ({"subbands": 3}, {}, "cvxpy:clarabel"),
        ({"subbands": 2}, {"groups": [0, 1, 2, 2]}, "duality"),
        ({"receive": 2}, {"streams": 2}, "duality"),
    ],
)
def test_without_interference_a_gap_is_more_noise(shape, options, backend):
    own, noisy = (
        solve(formulate(each, RATES, power="transmit", **options), backend=backend, effort=0.05)
        for each in apart(**shape)
    )
    np.testing.assert_allclose(own.transmit_w, noisy.transmit_w, 5e-3)
    np.testing.assert_allclose(own.rates_mbps, RATES, 1e-3)
    np.testing.assert_allclose(own.rate_prices[1:], noisy.rate_prices[1:], 3e-2)
    assert own.sinr_margin_db == pytest.approx(0, abs=0.01)


def test_each_user_gets_the_sinr_of_its_own_gap():
    network = Network(rayleigh(1, 4, 6), 3, noise_w=1, snr_gap_db=GAPS_DB, **UNITS)
    heard = abs(network.channel @ solve(network, RATES, effort=0.05).beamformers) ** 2
    sinr = heard.diagonal() / (heard.sum(1) - heard.diagonal() + 1)
    np.testing.assert_allclose(sinr, GAPS * (2**RATES - 1), 1e-5)


def test_a_user_cancels_a_stream_at_its_own_gap():
    """The stronger user has the worse modulation, and so sets the power of both streams."""
    network = Network([[1], [2]], noise_w=1, snr_gap_db=[0, 10], **UNITS)
    plan = solve(formulate(network, 1, power="transmit", streams="superposition"))
    last_w = 10 / 4
    assert plan.total_power_w == pytest.approx(last_w + 10 * (last_w + 1 / 4), 1e-4)


@pytest.mark.parametrize("subbands", [None, 2])
@pytest.mark.parametrize("error_variance", [None, 1e-12])
def test_fade_knows_each_served_users_gap(subbands, error_variance):
    network = apart(subbands)[0].replace(error_variance=error_variance)
    plan = solve(network, RATES, method="mm")
    faded = fade(plan, channels=np.broadcast_to(network.channel, (20, *network.channel.shape)))
    np.testing.assert_allclose(faded.mean_mbps, RATES, 1e-3)


def test_one_gap_stays_a_float_and_bad_ones_are_refused():
    assert type(Network(np.eye(2), noise_w=1, snr_gap_db=[[3]]).snr_gap_db) is float
    for gaps, words in (([1, 2, 3], "one per user"), ([1, -1], r"\[1\]"), ([101, 1], "100 dB")):
        with pytest.raises(InputError, match=words):
            Network(np.eye(2), noise_w=1, snr_gap_db=gaps)


def test_each_user_keeps_its_own_outage():
    network = Network(rayleigh(0, 3, 6), 2, noise_w=0.1, error_variance=0.01)
    outages = np.array([0.02, 0.3, 1e-4])
    plan, strict = (solve(network, [5, 5, 0], outage=o, method="mm") for o in (outages, 0.02))
    seen = fade(plan, 20_000, seed=99).outage
    assert 0.005 < seen[0] <= 0.02 and 0.2 < seen[1] <= 0.3
    assert plan.total_power_w < strict.total_power_w and plan.outage_draws == strict.outage_draws
    for outage, words in (([0.1, 0.1], "one per user"), ([0.1, 0.1, 0.6], r"outage\[2\] is 0.6")):
        with pytest.raises(InputError, match=words):
            solve(network, 5, outage=outage)
