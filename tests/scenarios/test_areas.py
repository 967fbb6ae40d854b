"""Areas: who is drawn where, scaling, and what stays the same."""

import pickle
import re

import numpy as np
import pytest
from scipy import stats

import cranopt
from cranopt import InputError
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.scenarios import Area, path_loss_db

SITES = [[0, 0], [1000, 0], [0, 400]]
GAIN = 1e-10 * np.array([[1, 0.1], [0.2, 2], [0.3, 3], [0, 0]])


def town(**changes):
    return Area(**{"sites": SITES, "users": 5} | changes)


def mapped(**changes):
    return Area.from_map(**{"gain": GAIN, "users": 5} | changes)


def crowd_m(area):
    """The positions of about 3,000 users."""
    users = area.arguments["users"] * 3000 / area.users
    return area.replace(users=users, pilots=1)(0).user_positions_m


def test_a_draw_has_mean_gains_thermal_noise_and_every_candidate():
    area = town(sectors=[3, 1, 2], antennas=[32, 4, 8], bandwidth_hz=1e8, station_names=[*"ABC"])
    network = area(3)
    assert network.channel_model == "mean-gains" and network.candidates.all()
    assert network.noise_w == pytest.approx(10 ** ((-174 + 80 + 9 - 30) / 10), rel=1e-9, abs=0)
    assert network.antennas.tolist() == [32, 32, 32, 4, 8, 8]
    assert network.station_names == area.station_names == ("A-1", "A-2", "A-3", "B", "C-1", "C-2")
    assert area.site_names == (*"AAABCC",)
    np.testing.assert_array_equal(area.azimuth_deg, [0, 120, 240, np.nan, 0, 180])
    np.testing.assert_array_equal(area(3).channel, network.channel)
    assert area(4).user_positions_m[0, 0] != network.user_positions_m[0, 0]
    assert cranopt.solve(network, 5, effort=0.05).found


def test_gains_follow_the_users_distances():
    network = town(path_loss="pico", shadowing_db=0, antenna_gain_dbi=2, users=30)(0)
    metres = np.linalg.norm(network.user_positions_m[:, None] - SITES, axis=2)
    expected_db = 2 - path_loss_db("pico", np.maximum(metres, 10))
    assert 10 * np.log10(network.statistics.gain) == pytest.approx(expected_db)


def test_known_channels_can_be_drawn_too():
    network = town(mean_gains=False, antennas=2, subbands=3, cluster_size=2)(0)
    assert network.channel.shape[1:] == (6, 3) and (network.candidates.sum(1) == 2).all()


@pytest.mark.parametrize("mean", [0.5, 4])
def test_the_number_of_users_is_poisson_given_that_there_is_one(mean):
    area = mapped(users=mean)
    counts = np.array([area(seed).users for seed in range(600)])
    assert area.empty_share == pytest.approx(stats.poisson.pmf(0, mean))
    for count in range(7):
        expected = (count > 0) * stats.poisson.pmf(count, mean) / stats.poisson.sf(0, mean)
        assert (counts == count).mean() == pytest.approx(expected, abs=0.05 * (count > 0))


def test_uniform_demand_fills_the_rectangle():
    east, north = crowd_m(town(margin_m=100)).T
    assert stats.kstest(east, "uniform", (-100, 1200)).pvalue > 1e-3
    assert stats.kstest(north, "uniform", (-100, 600)).pvalue > 1e-3


@pytest.mark.parametrize("copies", [1, 400, 6000])
def test_demand_is_gaussian_around_weighted_places(copies):
    places, weights = [[0, 0], [1000, 0], [500, 500]] * copies, [3, 1, 0] * copies
    east, north = crowd_m(town(demand=places, weights=weights, spread_m=30)).T
    assert (east > 500).mean() == pytest.approx(0.25, abs=0.03)
    assert stats.kstest(north, stats.norm(0, 30).cdf).pvalue > 1e-3


def test_one_factor_scales_the_number_of_users():
    assert town().scaled(0.5).scaled(3).users == pytest.approx(7.5)
    idle = town().scaled(0)
    assert (idle.users, idle.empty_share, idle(0).users) == (0, 1, 1)


def test_a_factor_for_each_station_scales_the_demand_near_it():
    area = town(sites=[[0, 0], [1000, 0]], sectors=[2, 1], azimuth_deg=[0, np.nan], users=8)
    scaled = area.scaled([0, 2, 1])  # the west's northern quarter, its southern one, and the east
    assert scaled.users == pytest.approx(8 * (0.25 * 2 + 0.5))
    east, north = crowd_m(scaled).T
    assert not ((east < 500) & (north > 0)).any()
    assert (east < 500).mean() == pytest.approx(0.5, abs=0.03)
    assert scaled.scaled([1, 0, 1]).users == pytest.approx(4)


def test_stations_in_one_place_share_the_demand_near_them():
    assert town(sites=[[0, 0], [0, 0]], site_names=["a", "b"]).scaled([1, 0]).users == 2.5


def test_a_radio_map_gives_its_own_rows():
    area = mapped(weights=[2, 1, 1, 0], noise_w=1e-13, antennas=8)
    same = (area.sample_gains(4000)[:, None] == GAIN).all(2)
    assert same.any(1).all() and same.mean(0) == pytest.approx([0.5, 0.25, 0.25, 0], abs=0.03)
    assert area(0).noise_w[0] == 1e-13
    assert area.scaled([1, 0.2]).users == pytest.approx(5 * 0.6)


def test_degrees_are_kept_and_repeated_names_are_numbered():
    sites = [[48.14, 11.56], [48.14, 11.56], [48.15, 11.56]]
    area = town(sites=sites, degrees=True, station_names=["S", "S", "S-1"])
    assert area.station_names == ("S-2", "S-3", "S-1") and area.site_names == ("S", "S", "S-1")
    assert np.c_[area.latitude, area.longitude].tolist() == sites
    assert np.ptp(area.station_positions_m[:, 1]) == pytest.approx(1112, abs=1)


@pytest.mark.parametrize("area", [town(sectors=3).scaled(np.arange(9)), mapped()], ids=str)
def test_a_pickle_is_small_and_draws_the_same(area):
    packed = pickle.dumps(area)
    assert len(packed) < 2000
    np.testing.assert_array_equal(pickle.loads(packed)(5).channel, area(5).channel)


def test_the_digest_depends_on_the_settings_alone():
    sites = np.array(SITES, np.float32)
    same = Area(sites, users=np.int8(5), antennas=[1], path_loss="UMa")
    sites += 1
    same(0)
    digests = [Fingerprinter()(each)[:12] for each in (town(), same, mapped(), town().scaled(2))]
    assert digests[:3] == ["ea4aa7dafaa4", "ea4aa7dafaa4", "cfde8bd0afc6"]
    assert len(set(digests)) == 3


def test_stations_have_their_own_carriers_and_share_their_sites_draws():
    area = town(sites=[[0, 0]] * 2, carrier_hz=[1e9, 2e9], bandwidth_hz=[1e7, 2e7], sectors=2)
    assert area.carrier_hz.tolist() == [1e9, 1e9, 2e9, 2e9] and "2 bands" in repr(area)
    walls = area.replace(indoor_share=0.8, high_loss_share=0.5)
    for hertz, own in ((1e9, slice(2)), (2e9, slice(2, 4))):
        alone = walls.replace(carrier_hz=hertz).sample_gains(50)
        np.testing.assert_allclose(walls.sample_gains(50)[:, own], alone[:, own], 1e-9)


DOUBTED = [
    (lambda: town(station_types=["macro"], antennas=64), "macro of 64 antennas draws 8.3 kW"),
    (lambda: town(sectors=3, tilt_deg=6), "tilt has little effect"),
    (lambda: town(station_height_m=[25, 3, 200]), "10 to 150 m .* 2 heights like 3 m"),
    (lambda: town(path_loss="umi", station_height_m=60), "2 to 25 m"),
    (lambda: town(path_loss="indoor-office", user_height_m=50), "like 50 m"),
    (lambda: mapped(gain=np.where(GAIN > 2.5e-10, 35, GAIN)), r"gain\[2, 1\] is 35"),
    (lambda: mapped(gain=np.full((3, 40), 1e-10)), r"more stations \(40\) than points"),
]


@pytest.mark.parametrize(("call", "words"), DOUBTED, ids=[words for _, words in DOUBTED])
def test_a_doubtful_setting_is_warned_of_once(call, words, caplog):
    pickle.loads(pickle.dumps(call().scaled(2)))
    assert len(caplog.messages) == 1 and re.search(words, caplog.text)


def test_usual_settings_draw_no_warning_until_they_are_changed(caplog):
    area = town(station_types=["macro"], antennas=8, sectors=3)
    area.replace(tilt_deg=6, vertical_beamwidth_deg=8)
    mapped(gain=1e11 * GAIN, noise_w=1)
    assert not caplog.messages
    area.replace(antennas=32)
    assert "4.2 kW" in caplog.text


HUGE = np.broadcast_to(1.0, (10**11, 2))
REFUSED = [
    (lambda: town(demand=[]), "demand map is empty"),
    (lambda: town(demand=[[0, 0]], weights=0), "demand map is empty"),
    (lambda: mapped(weights=[0, 0, 0, 0]), "demand map is empty"),
    (lambda: mapped(weights=[0, 0, 0, 1]), "radio map is empty"),
    (lambda: town(demand=[[0, 0]] * 3, weights=[1, 2]), "one per place"),
    (lambda: town(demand=[[0, 0]], weights=-1), "weights"),
    (lambda: town(weights=[1, 2]), "go with places"),
    (lambda: town(demand=[[0, 0]], margin_m=5), "uniform demand"),
    (lambda: town(demand=[[5e6, 0]]), "km from any station"),
    (lambda: town(demand=HUGE), "past the limit"),
    (lambda: town(sites=HUGE), "past the limit"),
    (lambda: mapped(gain=HUGE), "past the limits"),
    (lambda: town(sites=np.zeros((6000, 2)), sectors=3), "18000 stations are past"),
    (lambda: town(users=1e6), "past the limit of 3500"),
    (lambda: town().scaled(1e6), "past the limit of 3500"),
    (lambda: town(users=3000, mean_gains=False, antennas=5000), "past the limits"),
    (lambda: town(users=0), "users"),
    (lambda: town(sites=[[48.14, 11.56], [48.15, 11.57]]), "degrees=True"),
    (lambda: town(carrier_hz=200e9), "0.5 to 100 GHz"),
    (lambda: town(indoor_share=80), "not a percentage"),
    (lambda: town(path_loss="indoor-factory", indoor_share=1), "indoors too"),
    (lambda: town(path_loss_at_1km_db=120), "distance law"),
    (lambda: town(sectors=1.5), "sectors"),
    (lambda: town(azimuth_deg=[0, 1, 400]), r"azimuth_deg\[2\]"),
    (lambda: town(tilt_deg=5), "tilt needs"),
    (lambda: town(antenas=4), "did you mean 'antennas'"),
    (lambda: town(precoder="rzf"), "precoder.*rzf"),
    (lambda: town().scaled([1, 2]), "one per station"),
    (lambda: town().scaled(-1), "factor"),
    (lambda: town()(-1), "seed"),
    (lambda: mapped(gain=-90 + GAIN), "not in dB"),
    (lambda: mapped(gain=np.nan * GAIN), "0 where a station is not heard"),
    (lambda: mapped(gain=130 + GAIN), "losses in decibels"),
    (lambda: town(carrier_hz=[1e9, 1e9, 2e9])(0), "on 2 bands"),
    (lambda: town(carrier_hz=[1e9, 1e9, 2e8]), "0.2 GHz"),
    (lambda: town(vertical_beamwidth_deg=8), "face some way"),
    (lambda: town(sectors=3, vertical_beamwidth_deg=90), "from 1 to 65"),
    (lambda: mapped(points=SITES), "points has 3 rows"),
]


@pytest.mark.parametrize(("call", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(InputError, match=words):
        call()
