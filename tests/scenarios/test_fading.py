from functools import partial

import numpy as np
import pytest
from scipy import stats

from cranopt.scenarios import hexagonal, sites

both = pytest.mark.parametrize(
    "make",
    [partial(hexagonal, 1, 5), partial(sites, [[0, 0], [600, 0], [300, 500]], 4, 5)],
    ids=["hexagonal", "sites"],
)


@pytest.mark.parametrize("spread_s", [30e-9, 300e-9, 1e-3])
def test_power_and_correlation_are_those_of_an_exponential_profile(spread_s):
    network = hexagonal(8, rings=2, subbands=8, delay_spread_s=spread_s, bandwidth_hz=20e6)
    unit = (network.channel / np.sqrt(network.mean_gain)[..., None]).reshape(-1, 8)
    apart_hz = 20e6 / 8 * np.subtract.outer(np.arange(8), np.arange(8))
    wanted = 1 / (1 + 2j * np.pi * apart_hz * spread_s)
    error = abs(unit.T @ unit.conj() / len(unit) - wanted)
    assert error.max() < 3.5 / np.sqrt(len(unit))
    assert stats.kstest(abs(unit[:, 0]) ** 2, "expon").pvalue > 1e-3


@both
def test_a_seed_is_one_frequency_response_on_every_grid(make):
    make = partial(make, antennas=2, receive_antennas=2)
    flat = make()
    one, three, nine = (make(subbands=count, delay_spread_s=2e-7) for count in (1, 3, 9))
    np.testing.assert_array_equal(one.channel[..., 0], flat.channel)
    np.testing.assert_allclose(three.channel[..., 1], flat.channel, rtol=1e-9)
    np.testing.assert_allclose(nine.channel[..., 1::3], three.channel, rtol=1e-9)
    np.testing.assert_array_equal(nine.mean_gain, flat.mean_gain)
    assert np.diff(nine.channel).all()


@both
@pytest.mark.parametrize("spread_s", [None, 0])
def test_without_a_spread_the_flat_channel_is_cut_up(make, spread_s):
    make = partial(make, receive_antennas=2, channel_error_db=-10)
    cut, wanted = make(subbands=4, delay_spread_s=spread_s), make().with_subbands(4)
    for name in ("channel", "error_variance", "noise_w", "candidates"):
        np.testing.assert_array_equal(getattr(cut, name), getattr(wanted, name))


@both
@pytest.mark.parametrize("receivers", [1, 3])
def test_the_error_takes_the_same_share_in_every_subband(make, receivers):
    make = partial(make, receive_antennas=receivers, subbands=3)
    estimated = make(delay_spread_s=2e-7, channel_error_db=-10)
    np.testing.assert_allclose(estimated.channel, np.sqrt(0.9) * make(delay_spread_s=2e-7).channel)
    np.testing.assert_allclose(estimated.error_variance, 0.1 * abs(make(fading=False).channel) ** 2)


def test_arrays_of_unequal_sizes_keep_their_stations_gains():
    places, options = [[0, 0], [900, 0]], {"subbands": 4, "delay_spread_s": 1e-6}
    network = sites(places, 200, antennas=[1, 5], **options)
    power = abs(network.channel) ** 2 / network.mean_gain[:, network.antenna_station, None]
    np.testing.assert_allclose(power.mean((0, 2)), 1, atol=0.15)
