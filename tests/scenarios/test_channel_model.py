from functools import partial

import numpy as np
import pytest

from cranopt import InputError, Network
from cranopt.scenarios import hexagonal, sites

both = pytest.mark.parametrize(
    "make",
    [partial(hexagonal, 1, 5), partial(sites, [[0, 0], [600, 0], [300, 500]], 4, 5)],
    ids=["hexagonal", "sites"],
)


@both
def test_a_seed_has_the_same_places_and_gains_in_every_model(make):
    steady = make(fading=False)
    assert steady.mean_gain is None
    drawn, estimated = make(antennas=2), make(receive_antennas=2, channel_error_db=-10)
    means = make(antennas=8, mean_gains=True)
    for gain in (drawn.mean_gain, estimated.mean_gain, means.statistics.gain, means.mean_gain):
        np.testing.assert_allclose(gain, abs(steady.channel) ** 2)
    for network in (drawn, estimated, means):
        np.testing.assert_array_equal(network.user_positions_m, steady.user_positions_m)


@both
@pytest.mark.parametrize("receivers", [1, 2])
def test_the_error_takes_its_share_of_the_mean_gain_from_the_estimate(make, receivers):
    make = partial(make, antennas=2, receive_antennas=receivers)
    estimated = make(channel_error_db=-10)
    np.testing.assert_allclose(estimated.channel, np.sqrt(0.9) * make().channel)
    np.testing.assert_allclose(estimated.error_variance, 0.1 * abs(make(fading=False).channel) ** 2)
    assert make().error_variance is make(channel_error_db=-np.inf).error_variance is None


@both
def test_the_pilot_settings_reach_the_network(make):
    settings = {"pilots": 3, "pilot_power_w": 0.01, "coherence_length": 30, "precoder": "zf"}
    network, known = make(antennas=8, mean_gains=True, **settings), make()
    wanted = Network.from_gains(known.mean_gain, 8, noise_w=known.noise_w, **settings)
    np.testing.assert_array_equal(network.channel, wanted.channel)
    assert network.data_bandwidth_hz == pytest.approx(9e6)


def test_mean_gains_take_no_room_for_antennas():
    assert hexagonal(antennas=1024, mean_gains=True).channel.shape == (14, 28)
    with pytest.raises(InputError, match="past the limits"):
        hexagonal(antennas=1024)


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pilots": 2}, "pilots applies to mean gains only"),
        ({"pilot_power_w": 0.2}, "pilot_power_w applies"),
        ({"coherence_length": 200}, "coherence_length applies"),
        ({"precoder": "mr"}, "precoder applies"),
        ({"channel_error_db": 0}, "must be negative, like -10"),
        ({"channel_error_db": 15}, "must be negative, like -15"),
        ({"channel_error_db": np.nan}, "channel_error_db is nan"),
        ({"mean_gains": "false"}, "true or false"),
        ({"mean_gains": True, "channel_error_db": -10}, "channel_error_db does not go"),
        ({"mean_gains": True, "receive_antennas": 2}, "receive_antennas is 2"),
        ({"mean_gains": True, "fading": False}, "fading cannot be off"),
        ({"mean_gains": True, "antennas": 10**9}, "antennas.* the limit is"),
        ({"delay_spread_s": 1e-7}, "delay_spread_s needs subbands"),
        ({"subbands": 4, "mean_gains": True}, "subbands does not go with mean_gains"),
        ({"delay_spread_s": 1e-7, "mean_gains": True}, "delay_spread_s does not go"),
        ({"subbands": 4, "delay_spread_s": 1e-7, "fading": False}, "delay_spread_s gives Rayleigh"),
        ({"subbands": 4, "delay_spread_s": 300}, "write 300 ns as 3e-07"),
        ({"subbands": 4, "delay_spread_s": -1e-7}, "delay_spread_s is -1e-07"),
        ({"subbands": 0}, "subbands is 0"),
        ({"subbands": 10**9}, "subbands are past the limit"),
    ],
)
def test_what_does_not_apply_is_refused(make, options, message):
    with pytest.raises(InputError, match=message):
        make(**options)
