"""Saved areas, and stations as GeoJSON."""

import json
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt import InputError
from cranopt.files.foreign.places import read_places
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.scenarios import Area

SAMPLES = Path(__file__).parents[2] / "samples"
SITES = [[-33.87, 151.2], [-33.875, 151.216]]
AREAS = {
    "area": Area(
        SITES,
        degrees=True,
        users=6.5,
        demand=[[-33.871, 151.205], [-33.873, 151.21], [-33.874, 151.2]],
        weights=[1, 2, 3],
        path_loss="umi",
        station_height_m=[12, 20],
        sectors=[3, 1],
        azimuth_deg=[10, np.nan],
        tilt_deg=6,
        indoor_share=0.8,
        station_names=["007", "=Süd "],
        station_types=["macro", "pico"],
        antennas=[8, 4],
        precoder="zf",
    ).scaled([1, 0.5, 1, 2]),
    "area-map": Area.from_map(
        [[1e-9, 0], [2e-10, 3e-9]], [1, 3], users=2, points=[[0, 0], [5, 5]], noise_w=1e-13
    ),
    "one": Area(
        [[0, 0]], users=1, station_names=["A"], mean_gains=False, backhaul_limit_mbps=np.inf
    ),
    "one-point": Area.from_map([[1e-9]], users=1),
    "bands": Area(
        [[0, 0], [0, 0]],
        users=2,
        sectors=3,
        carrier_hz=[8e8, 26e8],
        bandwidth_hz=[1e7, 2e7],
        vertical_beamwidth_deg=[10, 6],
        tilt_deg=4,
        indoor_share=0.8,
    ),
}


def assert_same(found, area):
    assert Fingerprinter()(found) == Fingerprinter()(area)
    np.testing.assert_array_equal(found.sample_gains(9), area.sample_gains(9))
    if np.ptp(area.bandwidth_hz) == 0:
        np.testing.assert_array_equal(found(1).channel, area(1).channel)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("name", AREAS)
def test_an_area_comes_back_whole(name, suffix, tmp_path):
    cranopt.save_area(AREAS[name], tmp_path / f"a.{suffix}")
    assert_same(cranopt.load_area(tmp_path / f"a.{suffix}"), AREAS[name])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("name", ["area", "area-map"])
def test_the_samples_of_version_1_open(name, suffix, tmp_path):
    area = cranopt.load_area(SAMPLES / f"{name}-v1.{suffix}")
    assert_same(area, AREAS[name].replace(draws_version=1))
    assert Fingerprinter()(area) == Fingerprinter()(AREAS[name])  # so that its study resumes
    cranopt.save_area(area, tmp_path / f"again.{suffix}")
    assert_same(cranopt.load_area(tmp_path / f"again.{suffix}"), area)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_the_samples_of_version_2_open(suffix):
    assert_same(cranopt.load_area(SAMPLES / f"area-v2.{suffix}"), AREAS["bands"])


def test_a_sample_keeps_its_stations_and_its_draws():
    area = cranopt.load_area(SAMPLES / "area-v1.npz")
    assert area.station_names == ("007-1", "007-2", "007-3", "=Süd ")
    assert area.latitude.tolist() == [-33.87] * 3 + [-33.875]
    # A resumed study needs the same draws.
    assert 10 * np.log10(area(0).statistics.gain[0]) == pytest.approx(
        [-175.14, -155.61, -155.13, -151.49], abs=0.01
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 3}, "upgrade cranopt"),
        ({"users": None}, "no users"),
        ({"sites": None}, "no sites"),
        ({"stray": 1}, "no argument"),
        ({"gain": [[1.0]]}, "no argument"),
        ({"users": "many"}, "users must hold"),
        ({"path_loss": 3}, "one piece of text"),
        ({"fading": [1, 0]}, "fading"),
        ({"sites": np.array([None])}, "pickled"),
    ],
)
def test_a_damaged_area_is_refused(changes, words, tmp_path):
    values = dict(np.load(SAMPLES / "area-v1.npz")) | changes
    np.savez(tmp_path / "a.npz", **{k: v for k, v in values.items() if v is not None})
    with pytest.raises(InputError, match=words):
        cranopt.load_area(tmp_path / "a.npz")


def test_an_area_and_a_network_are_not_mistaken_for_each_other():
    with pytest.raises(InputError, match="saved area, not a network"):
        cranopt.load_network(SAMPLES / "area-map-v1.npz")
    with pytest.raises(InputError, match="not a saved area, but a saved network"):
        cranopt.load_area(SAMPLES / "network-v1.npz")


def test_stations_are_points_with_their_properties(tmp_path):
    path = tmp_path / "s.geojson"
    properties = {
        "awake": np.arange(4) > 2,
        "watts": [1, 2, 3, np.nan],
        "hours": np.eye(4, 2, dtype=int),
    }
    cranopt.save_stations(AREAS["area"], path, properties)
    last = json.loads(path.read_text("utf-8"))["features"][3]
    assert last["geometry"] == {"type": "Point", "coordinates": [151.216, -33.875]}
    wanted = {"id": "=Süd ", "site": "=Süd ", "awake": True, "watts": None, "hours": [0, 0]}
    assert last["properties"] == wanted
    assert read_places(path, stations=True).coordinates[2:].tolist() == SITES

    before = path.read_bytes()
    for wrong in ([1, 2], "four", 5, [1j] * 4):
        with pytest.raises(InputError, match="the property 'x'"):
            cranopt.save_stations(AREAS["area"], path, {"x": wrong})
    assert path.read_bytes() == before


def test_stations_in_metres_have_no_geometry(tmp_path):
    cranopt.save_stations(AREAS["one"], tmp_path / "s.geojson")
    assert json.loads((tmp_path / "s.geojson").read_text())["features"][0]["geometry"] is None
