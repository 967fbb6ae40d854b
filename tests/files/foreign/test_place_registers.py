"""Site lists in the shapes of public registers, and the state that reading them must not change."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

from cranopt import InputError
from cranopt.files.foreign.places import read_places

SITES = np.array([[44.25, -1.5], [44.5125, -1.25]])


@pytest.mark.parametrize(
    "text",
    [
        "REF;P_DG_LAT;P_MN_LAT;P_SC_LAT;P_NS_LAT;P_DG_LON;P_MN_LON;P_SC_LON;P_EW_LON\n"
        "a;44;15;0;N;1;30;0;W\nb;44;30;45;N;1;15;0;W\n",
        "name;geo_point_2d\na;44.25, -1.5\nb;44.5125, -1.25\n",
        'name,location\na,"(44.25,-1.5)"\nb,"(44.5125,-1.25)"\n',
        'name  location\na  "44.25, -1.5"\nb  "44.5125, -1.25"\n',
        "name\tlat\tlon\na\t44 15 00 N\t1 30 00 W\nb\t44 30 45 N\t1 15 00 W\n",
        "name\tlon_lat\na\t-1.5 44.25\nb\t-1.25 44.5125\n",
        "name,gps\na,44°15'N 1°30'W\nb,44°30'45\"N 1°15'W\n",
    ],
)
def test_angles_in_many_cells_or_in_one(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text, "utf-8")
    assert read_places(tmp_path / "sites.csv", stations=True).coordinates == pytest.approx(SITES)


def test_a_pair_in_square_brackets_has_no_sure_order(tmp_path):
    (tmp_path / "sites.csv").write_text("name;coordinates\na;[-1.5, 44.25]\nb;[-1.25, 44.5]\n")
    with pytest.raises(InputError, match="no header names the coordinates"):
        read_places(tmp_path / "sites.csv", stations=True)


@pytest.fixture
def shapes(tmp_path):
    """The sites in Web Mercator, by its closed form."""
    shapefile = pytest.importorskip("shapefile")
    pyproj = pytest.importorskip("pyproj")
    latitude, longitude = np.radians(SITES.T)
    points = 6378137 * np.column_stack([longitude, np.arcsinh(np.tan(latitude))])
    with shapefile.Writer(str(tmp_path / "sites"), encoding="cp1251") as writer:
        writer.field("NAME", "C")
        for name, point in zip(["Юг", "007"], points, strict=True):
            writer.point(*point)
            writer.record(name)
    (tmp_path / "sites.prj").write_text(pyproj.CRS(3857).to_wkt("WKT1_ESRI"))
    (tmp_path / "sites.cpg").write_text("1251")
    return tmp_path / "sites.shp"


def test_a_shapefile_is_read_in_the_system_of_its_prj(shapes):
    parts = list(shapes.parent.iterdir())
    with zipfile.ZipFile(shapes.with_suffix(".zip"), "w") as archive:
        for part in parts:
            archive.write(part, f"export/{part.name}")
    for path in (shapes, shapes.with_suffix(".zip")):
        places = read_places(path, stations=True)
        assert places.coordinates == pytest.approx(SITES)
        assert list(places.names) == ["Юг", "007"]


def test_a_shapefile_that_is_cut_short_is_refused(shapes):
    shapes.write_bytes(shapes.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        read_places(shapes, stations=True)


def test_projs_network_is_left_as_the_caller_set_it(shapes):
    network = pytest.importorskip("pyproj").network
    before = network.is_network_enabled()
    network.set_network_enabled(True)  # Web Mercator has no grids to fetch
    try:
        read_places(shapes, stations=True)
        assert network.is_network_enabled()
    finally:
        network.set_network_enabled(before)


def test_a_strict_workbook_reads_as_the_usual_kind(tmp_path):
    book = openpyxl.Workbook()
    for row in [["lat", "lon"], *SITES.tolist()]:
        book.active.append(row)
    book.save(usual := io.BytesIO())
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(tmp_path / "s.xlsx", "w") as strict:
        for name in source.namelist():
            data = source.read(name)
            for part in (b"spreadsheetml", b"officeDocument"):
                old = b"schemas.openxmlformats.org/%b/2006/" % part
                data = data.replace(old, b"purl.oclc.org/ooxml/%b/" % part)
            strict.writestr(name, data)
    assert read_places(tmp_path / "s.xlsx", stations=True).coordinates == pytest.approx(SITES)


def test_a_shapefiles_name_keeps_a_last_byte_that_is_a_blank_in_latin_1(tmp_path):
    shapefile = pytest.importorskip("shapefile")
    names = ["Città", "Å"]  # in UTF-8 they end in 0xA0 and 0x85
    with shapefile.Writer(str(tmp_path / "sites")) as writer:
        writer.field("NAME", "C")
        for name, (latitude, longitude) in zip(names, SITES, strict=True):
            writer.point(longitude, latitude)
            writer.record(name)
    assert list(read_places(tmp_path / "sites.shp", stations=True, crs="EPSG:4326").names) == names


def one_value(tmp_path, role, title, cell):
    (tmp_path / "sites.csv").write_text(f"x_m;y_m;{title}\n0;0;{cell}\n", "utf-8")
    more = [] if role == "max_power_w" else [role]
    places = read_places(tmp_path / "sites.csv", stations=True, columns={role: title}, more=more)
    return (places.details[role] if more else places.max_power_w)[0]


@pytest.mark.parametrize(
    ("role", "title", "cell", "wanted"),
    [
        ("max_power_w", "Max Power (dBm)", "50", 100),
        ("max_power_w", "txPowerDbm", "-10", 1e-4),
        ("max_power_w", "P [dBW]", "20", 100),
        ("max_power_w", "power_kW", "0,04", 40),
        ("max_power_w", "Power (mW)", "250", 0.25),
        ("max_power_w", "Power (W)", "46", 46),
        ("frequency_mhz", "FreqGHz", "0.7", 700),
        ("frequency_mhz", "f (Hz)", "1.8e9", 1800),
        ("bandwidth_mhz", "Width (kHz)", "1400", 1.4),
        ("azimuth", "Azimuth (rad)", "3.14159265", 180),
    ],
)
def test_the_unit_in_a_title_is_converted(tmp_path, role, title, cell, wanted):
    assert one_value(tmp_path, role, title, cell) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("role", "title", "cell", "cause"),
    [
        ("max_power_w", "EIRP (dBm)", "62", "into the antenna"),
        ("max_power_w", "Power (mW)", "40,000", "thousands"),
        ("max_power_w", "Power (dBm)", "high", "line 2"),
        ("frequency_mhz", "DL EARFCN", "1300", "numbers channels"),
        ("bandwidth_mhz", "N_PRB", "100", "resource blocks"),
        ("frequency_mhz", "frequency_mhz", "0.7", "GHz.*frequency_ghz"),
    ],
)
def test_a_column_of_something_else_is_refused(tmp_path, role, title, cell, cause):
    with pytest.raises(InputError, match=cause):
        one_value(tmp_path, role, title, cell)
