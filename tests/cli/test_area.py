from pathlib import Path

import numpy as np
import pytest

from cranopt import load_area, load_network, scenarios

SITES = [[-33.87, 151.2], [-33.875, 151.216]]
ROWS = "site_id,name,lat,lon\n01,Roof,-33.87,151.2\n02,Roof,-33.875,151.216\n"
REGISTER = (
    "Site ID;Cell ID;lat;lon;Height (ft);Azimuth;Mech. tilt;E-Tilt\n"
    "A;A1;-33,87;151,2;100;10°;2;4,5\n"
    "A;A2;-33,87;151,2;100;190°;;3\n"
    "B;B1;-33,875;151,216;;omni;;\n"
)


@pytest.fixture
def make(run):
    def made(sites, flags="", demand=None, scenario="area"):
        Path("s.csv").write_text(sites, "utf-8")
        if demand is not None:
            Path("d.csv").write_text(demand)
            flags += " --demand d.csv"
        return run(f"scenario {scenario} s.csv --users 4 -o a.npz {flags}")

    return made


def test_flags_and_lists_make_the_same_area_as_python(make):
    flags = "--path-loss umi --carrier-ghz 2.6 --sectors 3 --antennas 8 --indoor-share 0.5"
    status, out, _ = make(
        ROWS, flags, "lat,lon,population\n-33.871,151.205,30\n-33.873,151.21,10\n"
    )
    assert status == 0 and "6 stations on 2 sites" in out
    wanted = scenarios.Area(
        SITES,
        users=4,
        degrees=True,
        demand=[[-33.871, 151.205], [-33.873, 151.21]],
        weights=[3, 1],
        path_loss="umi",
        carrier_hz=2.6e9,
        sectors=3,
        antennas=8,
        indoor_share=0.5,
    )
    area = load_area("a.npz")
    np.testing.assert_array_equal(area(2).channel, wanted(2).channel)
    assert area.station_names[2:4] == ("01-3", "02-1") and area.site_names[2:4] == ("01", "02")


def test_a_register_gives_heights_angles_and_identifiers(make):
    assert make(REGISTER, "--station-height-m 18")[0] == 0
    area = load_area("a.npz")
    assert (area.station_names, area.site_names) == (("A1", "A2", "B1"), ("A", "A", "B"))
    np.testing.assert_array_equal(area.azimuth_deg, [10, 190, np.nan])
    assert area.arguments["station_height_m"] == pytest.approx([30.48, 30.48, 18])
    assert area.arguments["tilt_deg"].tolist() == [6.5, 3, 0]


def test_rows_without_a_site_column_are_grouped_by_their_masts(make):
    make("lat,lon,azimuth\n-33.87,151.2,0\n-33.87001,151.2,180\n-33.875,151.216,0\n")
    assert load_area("a.npz").site_names == ("line 2", "line 2", "line 4")


def test_sites_use_those_columns_only_with_a_model_or_a_flag_that_needs_them(make):
    places = [SITES[0], *SITES]
    assert "not used: Cell ID, Height" in make(REGISTER, scenario="sites")[2]
    np.testing.assert_array_equal(
        load_network("a.npz").channel, scenarios.sites(places, 4, degrees=True).channel
    )
    make(REGISTER, "--path-loss uma", scenario="sites")
    wanted = scenarios.sites(
        places,
        4,
        degrees=True,
        path_loss="uma",
        station_height_m=[30.48, 30.48, 25],
        azimuth_deg=[10, 190, np.nan],
        tilt_deg=[6.5, 3, 0],
    )
    np.testing.assert_allclose(load_network("a.npz").channel, wanted.channel)
    make(ROWS, "--sectors 2", scenario="sites")
    assert load_network("a.npz").stations == 4


@pytest.mark.parametrize(
    ("sites", "flags", "demand", "words"),
    [
        (ROWS, "--carrier-ghz 3500", None, "holds from 0.5 to 100 GHz"),
        (ROWS, "", "lat,lon\n", "no rows"),
        (ROWS, "", "lat,lon,weight\n-33.87,151.2,0\n", "demand map is empty"),
        (ROWS, "", "lat,lon,weight\n-33.87,151.2,-4\n", "line 2: weight is '-4'"),
        (ROWS, "", "x_m,y_m\n0,0\n", "the other in metres"),
        (REGISTER, "--sectors 3", None, "a row for each sector already"),
        (REGISTER.replace("190°", "south"), "", None, "line 3: Azimuth is 'south'"),
        (REGISTER, "--path-loss rma --station-height-m 3", None, "10 to 150 m"),
    ],
    ids=range(8),
)
def test_bad_input_is_refused_and_nothing_is_written(make, sites, flags, demand, words):
    status, _, err = make(sites, flags, demand)
    assert status == 2 and words in err and not Path("a.npz").exists()
