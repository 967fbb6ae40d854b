import argparse
from pathlib import Path

import numpy as np
import pytest

from cranopt import load_area, load_network, scenarios
from cranopt.cli.site_lists import carriers
from cranopt.cli.traffic_flags import add_traffic_arguments, read_traffic
from cranopt.files.foreign.places import details, read_places

SITES, USERS = [[-33.87, 151.2], [-33.875, 151.216]], [[-33.871, 151.205], [-33.873, 151.21]]
ROWS = "name,lat,lon\nA,-33.87,151.2\nB,-33.875,151.216\n"


@pytest.fixture
def make(run):
    def made(sites, flags="", users="lat,lon\n-33.871,151.205\n-33.873,151.21\n"):
        Path("s.csv").write_text(sites)
        Path("u.csv").write_text(users)
        status, _, err = run(f"scenario sites s.csv --users u.csv -o n.npz {flags}")
        return status, err

    return made


def assert_is_the_town():
    wanted = scenarios.sites(SITES, USERS, degrees=True)
    np.testing.assert_array_equal(load_network("n.npz").channel, wanted.channel)


def test_the_extent_is_printed(make):
    # 0.016° of longitude at 92.5 km, and 0.005° of latitude at 110.9 km.
    assert "extent: 1.48 km east-west by 555 m north-south" in make(ROWS)[1]
    feet = "x,y\n1300000,400000\n1303000,402500"
    assert "3.00 km east-west by 2.50 km north-south; if x" in make(feet, users=feet)[1]
    assert "914 m east-west by 762 m north-south\n" in make(feet, "--crs us-ft", feet)[1]


def test_sectors_with_their_own_azimuths_are_not_offered_for_merging(make):
    sectors = "lat,lon,azimuth\n-33.87,151.2,0\n-33.87,151.2,120\n-33.875,151.216,0\n"
    said = make(sectors, "--path-loss uma")[1]
    assert "3 sectors stand on 2 masts" in said and "--merge-sites" not in said


def test_the_rows_of_one_mast(make):
    sectors = ROWS + "A2,-33.87001,151.2\nB,-33.8752,151.216\n"  # 1 m and 22 m away
    assert "--merge-sites" not in make(ROWS)[1]
    assert "4 rows stand on 2 masts: line 4 ('A2') repeats line 2 ('A')" in make(sectors)[1]
    assert load_network("n.npz").stations == 4
    make(sectors, "--merge-sites")
    assert_is_the_town()
    make(ROWS + "C,-33.8752,151.216\nB,-33.876,151.216\n", "--merge-sites")
    assert load_network("n.npz").station_names == ("A", "B", "C", "B")
    assert "unlike line 3" in make("lat,lon,antennas\n-34,151,2\n-34,151,4", "--merge-sites")[1]
    assert load_network("n.npz").antennas.tolist() == [2]


def test_strays_are_named_and_counted(make):
    status, err = make(ROWS + "C,-33.88,151.2\nD,0,0\nE,33.87,151.2\n")
    assert status == 2 and "2 rows of 5" in err and "line 5 ('D')" in err and "line 6 ('E')" in err
    status, err = make(ROWS, users="lat,lon\n-33.87,151.2\n0,0")
    assert status == 2 and "u.csv: it has 1 row of 2" in err and "line 3" in err
    status, err = make(ROWS + "C,-34.87,151.2\n")
    assert status == 0 and "line 4 ('C') at 110 km" in err
    grid = "x,y\n690000,5335000\n691000,5335000\n"
    status, err = make(grid + "0,0", users=grid)
    assert status == 0 and "line 4" in err


def test_near_cuts_both_lists(make):
    users = "lat,lon\n-33.871,151.205\n-33.97,151.2\n-33.873,151.21\n"
    assert make(ROWS + "D,0,0\n", "--near -33.87,151.21 --radius-km 5", users)[0] == 0
    assert_is_the_town()


def test_x_and_y_in_degrees(make):
    sites, users = ("x,y\n" + "".join(f"{x},{y}\n" for y, x in rows) for rows in (SITES, USERS))
    for few in (sites, "x,y\n151.2,-33.87"):
        status, err = make(few, users="x,y\n151.205,-33.871")
        assert status == 2 and "--crs EPSG:4326" in err
    assert make(sites, "--crs m", users)[0] == 0
    make(sites, "--crs EPSG:4326", users)
    assert_is_the_town()


@pytest.mark.parametrize(
    ("sites", "flags", "message"),
    [
        (ROWS, "--near -33.87,151.2", "go together"),
        (ROWS, "--near -33.87,151.2 --radius-km -1", "--radius-km"),
        (ROWS, "--near -34.87,151.2 --radius-km 5", "the nearest is 110.4 km away"),
        ("x,y\n500,0", "--near 1,2 --radius-km 5", "name their map with --crs"),
    ],
)
def test_refusals(make, sites, flags, message):
    status, err = make(sites, flags)
    assert status == 2 and message in err


CELLS = "Cell Name,Cell ID,lat,lon,facing,Height (m),band\n" + "".join(
    f"{name}{band},{number},47.37,8.54,{azimuth},436,{band}\n"
    for number, (name, azimuth) in enumerate({"A": 30, "B": 150}.items())
    for band in (800, 2600)
)


def test_a_register_is_read_by_the_flags_that_its_messages_name(run):
    Path("c.csv").write_text(CELLS)
    command = "scenario area c.csv --users 6 --antennas 16 -o a.npz"
    status, _, err = run(command)
    assert status == 2 and "line 2 ('A800'): 'Height (m)' gives 436 m" in err
    assert "--column height=" in err and "--column azimuth=TITLE" in err
    command += " --column height= --column azimuth=facing --column id=cell_name"
    assert "keep one kind with --where TITLE=VALUE" in run(command)[2]
    assert "2 bands" in (err := run(f"{command} --column frequency-mhz=band")[2])
    assert "--where band=800" in err
    assert "--where" not in run(f"{command} --where band=800")[2]
    area = load_area("a.npz")
    assert (area.station_names, area.azimuth_deg.tolist()) == (("A800", "B800"), [30, 150])


def test_named_coordinates_serve_any_list_that_has_them(make):
    flags = "--column latitude=breite --column longitude=laenge"
    assert make(ROWS.replace("lat,lon", "breite,laenge"), flags)[0] == 0
    assert_is_the_town()


def test_each_rows_carrier_is_given_in_hertz(tmp_path):
    (tmp_path / "c.csv").write_text("x,y,frequency_mhz,bandwidth_mhz\n0,0,806,10\n0,0,2655,20")
    found = carriers(read_places(tmp_path / "c.csv", stations=True, more=details.CARRIERS))
    assert {name: hertz.tolist() for name, hertz in found.items()} == {
        "carrier_hz": [806e6, 2655e6],
        "bandwidth_hz": [10e6, 20e6],
    }


def test_a_logs_columns_and_rows_are_chosen_alike(tmp_path):
    (tmp_path / "t.csv").write_text("at,band,a,b\n0,L,1,0.5\n0,N,1,0.7\n12,L,1,1\n")
    add_traffic_arguments(parser := argparse.ArgumentParser())
    flags = f"--traffic {tmp_path}/t.csv --column value=b --where band=L"
    assert read_traffic(parser.parse_args(flags.split()), None).shares.tolist() == [0.5, 1]
