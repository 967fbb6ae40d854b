"""TR 38.901 against ns-3's published test values, and against values computed by Sionna 2.2."""

import numpy as np
import pytest

from cranopt import InputError
from cranopt.scenarios import path_loss_db, sites
from cranopt.scenarios.loss_model import Links
from cranopt.scenarios.path_loss import MODELS

# At 5 GHz and each model's own heights: the model, line of sight, distances and losses.
NS3 = [
    ("rma", True, [10, 100, 1000, 10000], [77.3784, 87.2965, 108.5577, 140.3896]),
    ("rma", False, [10, 100, 1000, 5000], [77.3784, 95.7718, 133.5223, 160.5169]),
    ("uma", True, [10, 100, 1000, 5000], [72.9380, 86.2362, 109.7252, 137.6794]),
    ("uma", False, [10, 100, 1000, 5000], [82.5131, 106.1356, 144.7641, 172.0753]),
    ("umi", True, [10, 100, 1000, 5000], [69.8591, 88.4122, 119.3114, 147.2696]),
    ("umi", False, [10, 100, 1000, 5000], [76.7563, 107.9432, 143.1886, 167.8617]),
    ("indoor-office", True, [1, 10, 50, 100], [50.8072, 63.7630, 75.7750, 80.9802]),
    ("indoor-office", False, [1, 10, 50, 100], [50.8072, 73.1894, 99.7824, 111.3062]),
]
# The model, GHz, the two heights, distances, losses with sight and without, and its chance.
HALL = [3, 20, 120]
# fmt: off
SIONNA = [
    ("uma", 0.8, 30, 4.5, [15, 150, 3000],
     [58.43, 74.07, 110.52], [67.29, 95.09, 145.69], [1, 0.2014, 0.006]),
    ("uma", 3.5, 25, 19.5, [40, 150, 400],
     [74.22, 86.76, 96.13], [76.39, 98.67, 115.31], [0.7653, 0.3651, 0.1826]),
    ("umi", 28, 8, 2, [15, 150, 3000],
     [86.72, 107.05, 135.5], [95.73, 129.9, 175.82], [1, 0.1336, 0.006]),
    ("rma", 0.7, 50, 2, [15, 400, 3000],
     [63.56, 82.55, 107.96], [63.56, 96.5, 129.77], [0.995, 0.6771, 0.0503]),
    ("indoor-office", 28, 3, 1, [3, 30, 90],
     [70.98, 86.91, 95.15], [74.67, 109.94, 128.19], [1, 0.7025, 0.4449]),
    ("indoor-office-mixed", 3.5, 3, 1, [1, 4, 40],
     [49.33, 54.54, 71.01], [49.33, 55.76, 92.23], [1, 0.5512, 0.1145]),
    ("indoor-factory-sl", 3.5, 1.5, 1.5, HALL,
     [52.44, 70.15, 86.88], [56.05, 77.06, 96.9], [0.9352, 0.64, 0.0687]),
    ("indoor-factory-dl", 3.5, 1.5, 1.5, HALL,
     [52.44, 70.15, 86.88], [56.05, 77.06, 103.71], [0.253, 0.0001, 0]),
    ("indoor-factory-sh", 3.5, 8, 1.5, HALL,
     [60.56, 70.62, 86.89], [62.94, 73.71, 91.12], [0.9949, 0.9663, 0.8139]),
    ("indoor-factory-dh", 3.5, 8, 1.5, HALL,
     [60.56, 70.62, 86.89], [63.23, 73.48, 90.06], [0.3861, 0.0018, 0]),
]
# fmt: on


def loss_db(users, stations=((0, 0),), **options):
    network = sites(stations, users, mean_gains=True, pilots=1, cluster_size=None, **options)
    return -10 * np.log10(network.statistics.gain)


@pytest.mark.parametrize(("model", "los", "distance_m", "expected_db"), NS3)
def test_the_values_of_ns3(model, los, distance_m, expected_db):
    found_db = path_loss_db(model, distance_m, carrier_hz=5e9, los=los)
    assert found_db == pytest.approx(expected_db, abs=0.01)


@pytest.mark.parametrize("case", SIONNA, ids=lambda case: case[0])
def test_the_values_of_sionna(case):
    model, ghz, station_m, user_m, distance_m, clear_db, blocked_db, chance = case
    heights = {"station_height_m": station_m, "user_height_m": user_m}
    found_db = path_loss_db(
        model, distance_m, carrier_hz=ghz * 1e9, los=[[True], [False]], **heights
    )
    assert found_db == pytest.approx(np.array([clear_db, blocked_db]), abs=0.015)
    links = Links(*map(np.array, (distance_m, station_m, user_m)), ghz * 1e9)
    assert MODELS[model].sight_probability(links) == pytest.approx(chance, abs=1e-4)


def test_the_distance_laws():
    assert path_loss_db("macro", 100) == pytest.approx(128.1 - 37.6)
    assert path_loss_db("pico", 600, station_height_m=801.5) == pytest.approx(140.7)
    friis_db = 20 * np.log10(4 * np.pi * 70 * 28e9 / 299792458)
    assert path_loss_db("free-space", 70, carrier_hz=28e9) == pytest.approx(friis_db, abs=0.01)


def test_a_tilted_sector_has_sionnas_gain():
    users = [[100, 100], [30, 5], [-40, 90], [10, -60]]
    common = {"path_loss": "uma", "station_height_m": 25}
    gain_dbi = loss_db(users, **common) - loss_db(users, azimuth_deg=30, tilt_deg=12, **common)
    assert gain_dbi.ravel() == pytest.approx([7.3643, -0.1385, 0.1230, -22], abs=1e-3)


@pytest.mark.parametrize(("high", "mean_db", "deviation_db"), [(0, 22.10, 5.34), (1, 42.17, 7.11)])
def test_walls_lose_what_they_do_in_sionna(high, mean_db, deviation_db):
    walls = {"indoor_share": 1, "high_loss_share": high, "shadowing_db": 0, "carrier_hz": 28e9}
    found_db = loss_db([[1e5, 0]] * 4000, path_loss="uma", **walls)
    extra_db = found_db - path_loss_db("uma", 1e5, carrier_hz=28e9, los=False)
    assert (extra_db.mean(), extra_db.std()) == pytest.approx((mean_db, deviation_db), abs=0.4)


def test_links_are_clear_as_often_as_they_should_be_and_shadowed_by_their_state():
    users = [[150, 0]] * 4000
    clear_db, blocked_db = path_loss_db("umi", 150, los=[True, False])
    clear = np.isclose(loss_db(users, path_loss="umi", shadowing_db=0), clear_db)
    shadowed_db = loss_db(users, path_loss="umi")
    assert clear.mean() == pytest.approx(0.1336, abs=0.02)
    for chosen, mean_db, deviation_db in ((clear, clear_db, 4), (~clear, blocked_db, 7.82)):
        found = shadowed_db[chosen].mean(), shadowed_db[chosen].std()
        assert found == pytest.approx((mean_db, deviation_db), abs=0.5)


@pytest.mark.parametrize(("model", "deviation_db"), [("uma", 7), ("umi", 7), ("rma", 8)])
def test_indoor_users_have_their_own_shadowing(model, deviation_db):
    options = {"users": [[2000, 0]] * 4000, "path_loss": model, "indoor_share": 1}
    shadow_db = loss_db(**options) - loss_db(**options, shadowing_db=0)
    assert shadow_db.std() == pytest.approx(deviation_db, abs=0.2)


def test_a_column_has_the_gain_of_its_beam_and_is_steered_all_round():
    below = np.radians([6, 11, 6, 40])
    bearing = np.radians([0, 0, 32.5, 0])
    users = (23.5 / np.tan(below) * [np.sin(bearing), np.cos(bearing)]).T
    column = {"azimuth_deg": 0, "tilt_deg": 6, "vertical_beamwidth_deg": 10}
    gain_dbi = loss_db(users, path_loss="uma") - loss_db(users, path_loss="uma", **column)
    peak_dbi = 8 + 10 * np.log10(6.5)
    assert gain_dbi.ravel() == pytest.approx(peak_dbi - np.array([0, 3, 3, 20]), abs=1e-3)


def test_the_sectors_of_a_site_share_their_draws_and_other_sites_do_not():
    options = {"path_loss": "uma", "indoor_share": 0.5, "sectors": 2, "azimuth_deg": 90}
    found_db = loss_db([[0, 300]] * 500, [[0, 0], [0, 600]], **options)
    assert found_db[:, 0] == pytest.approx(found_db[:, 1], abs=1e-3)
    assert 0.2 < np.corrcoef(found_db[:, 0], found_db[:, 2])[0, 1] < 0.8  # by the walls alone


@pytest.mark.parametrize(
    ("model", "distance_m", "options", "words"),
    [
        ("uma", 50, {"carrier_hz": 3.5}, "in hertz"),
        ("uma", 50, {"carrier_hz": 140e9}, "from 0.5 to 100 GHz"),
        ("rma", 50, {"carrier_hz": 39e9}, "from 0.5 to 30 GHz"),
        ("macro", 50, {"carrier_hz": 3.5e9}, "at 2 GHz only"),
        ("rma", 50, {"station_height_m": [30, 3]}, r"station_height_m\[1\].*10 to 150"),
        ("umi", 50, {"user_height_m": 1}, "user_height_m.*1.5 to 22.5"),
        ("uma", -1, {}, "distance_m"),
        ("uma", np.nan, {}, "distance_m"),
        ("macro", 0, {}, "distance_m is 0"),
        ("uma", [1, 2], {"los": [True] * 3}, "do not broadcast"),
        ("uma", 50, {"los": "no"}, "los must be true or false"),
        ("uma", np.broadcast_to(1.0, 10**12), {}, "past the limit"),
        ("urban", 50, {}, "unknown path loss"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused(model, distance_m, options, words):
    with pytest.raises(InputError, match=words):
        path_loss_db(model, distance_m, **options)
