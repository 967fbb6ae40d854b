import numpy as np
import pytest

from cranopt import InputError, Network, units

CHANNEL = np.arange(1.0, 9).reshape(2, 4)


def test_single_values_spread_over_users_and_stations():
    network = Network(CHANNEL, np.array(2), noise_w=np.array([[1.0], [2.0]]), max_power_w=3)
    assert (network.users, network.stations) == (2, 2)
    assert network.max_power_w.tolist() == [3, 3]
    assert network.link_snr().tolist() == [[5, 25], [61 / 2, 113 / 2]]


def test_a_network_keeps_its_own_read_only_copy():
    channel = CHANNEL.astype(complex)
    network = Network(channel, noise_w=1)
    channel[0, 0] = 0
    assert network.channel[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        network.channel[0, 0] = 0


def test_strongest_candidates_come_from_the_present_ones():
    network = Network(CHANNEL, noise_w=1, candidates=[[1, 1, 1, 0], [1, 0, 0, 0]])
    assert network.with_strongest(2).candidates.tolist() == [[0, 1, 1, 0], [1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"channel": [[1, np.nan]]}, r"channel\[0, 1\] is nan"),
        ({"channel": [1, 2]}, r"channel has shape \(2,\)"),
        ({"channel": [[1, 2], [3]]}, "channel must be a rectangular"),
        ({"channel": [["a"]]}, "channel must hold numbers"),
        ({"channel": np.ma.masked_less(CHANNEL, 2)}, "masked"),
        ({"channel": np.broadcast_to(1.0, (10**5, 10**5))}, "past the limits"),
        ({"antennas": 3}, "does not fit the channel's 4 columns"),
        ({"antennas": [1, 2]}, "adds up to 3"),
        ({"antennas": [1.5, 2.5]}, r"antennas\[0\] is 1.5"),
        ({"noise_w": [1, -90]}, r"noise_w\[1\] is -90.0.*dBm"),
        ({"noise_w": 1j}, "noise_w must hold real numbers"),
        ({"max_power_w": [1, 2]}, r"one per station \(4\)"),
        ({"max_power_w": np.inf}, "max_power_w is inf"),
        ({"bandwidth_hz": 0}, "bandwidth_hz is 0"),
        ({"candidates": np.ones((4, 2))}, r"candidates has shape \(4, 2\)"),
        ({"candidates": CHANNEL}, r"candidates\[0, 1\] is 2"),
        ({"snr_gap_db": -1}, "snr_gap_db"),
        ({"backhaul_limit_mbps": np.nan}, "backhaul_limit_mbps is nan"),
        ({"combiners": np.ones((2, 2))}, "combiners has shape"),
        ({"user_positions_m": np.ones((3, 2))}, "user_positions_m has shape"),
        ({"station_names": ["a"]}, "station_names has 1 entries"),
    ],
)
def test_bad_arguments_are_named(change, named):
    with pytest.raises(InputError, match=named):
        Network(**{"channel": CHANNEL, "noise_w": 1} | change)


def test_decibels():
    assert units.noise_w(-150, 10e6) == pytest.approx(1e-11)
    assert units.w_to_dbm([1, 0.02]) == pytest.approx([30, 13.0103], abs=1e-4)
    assert units.ratio_to_db(0) == -np.inf


def test_subbands_are_the_last_axis_and_are_never_guessed():
    channel = np.arange(1.0, 25).reshape(2, 3, 4)
    flat, wide = Network(channel, noise_w=1), Network(channel, subbands=4, noise_w=1)
    assert (flat.receive_antennas, flat.stations, flat.subbands) == (3, 4, None)
    assert (wide.receive_antennas, wide.stations, wide.subbands) == (None, 3, 4)
    assert wide.link_snr() == pytest.approx((channel**2).mean(2))
    with pytest.raises(InputError, match=r"use with_subbands\(3\)"):
        Network(channel, subbands=3, noise_w=1)
    with pytest.raises(InputError, match="give subbands"):
        Network(channel[..., None], noise_w=1)


def test_other_subbands_take_the_channel_and_its_error_at_their_centres():
    channel = np.arange(1.0, 7).reshape(1, 1, 6)
    network = Network(channel, subbands=6, error_variance=channel, noise_w=1)
    coarse = network.with_subbands(2)
    assert coarse.channel.tolist() == coarse.error_variance.tolist() == [[[2, 5]]]
    assert coarse.with_subbands(4).channel.tolist() == [[[2, 2, 5, 5]]]
    assert network.with_subbands(None).channel.tolist() == [[4]]


@pytest.mark.parametrize(
    ("shape", "subbands", "named"),
    [
        ((2, 2), 0, "subbands"),
        ((2, 2), 2.5, "subbands"),
        ((2, 2), 10**12, "past the limit of 1024"),
        ((1000, 1000), 1000, "past the limits"),
    ],
)
def test_bad_subbands_are_refused_before_memory_is_taken(shape, subbands, named):
    with pytest.raises(InputError, match=named):
        Network(np.ones(shape), subbands=subbands, noise_w=1)
    with pytest.raises(InputError, match=named):
        Network(np.ones(shape), noise_w=1).with_subbands(subbands)


def test_a_pandas_array_with_a_missing_value_is_refused_as_masked():
    noise_w = pytest.importorskip("pandas").array([1.0, None], dtype="Float64")
    with pytest.raises(ValueError, match="masked entries"):
        Network(np.eye(2), noise_w=noise_w)
