"""The same two sites in every form, and the faults of each form."""

import gzip
import io
import json
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

from cranopt import InputError, UnavailableError
from cranopt.files.foreign.places import Circle, read_places
from cranopt.files.foreign.places.angles import angle

SITES, NAMES = [[-37.5, 144.25], [-37.125, 145]], ["Süd", "007"]
FEET = "+proj=webmerc +datum=WGS84 +units=ft"
CSV = "name,lat,lon\nSüd,-37.5,144.25\n007,-37.125,145\n"
KML = """<?xml version="1.0" encoding="{}"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Folder><name>All</name>
<Placemark><name><![CDATA[Süd]]></name><LookAt><latitude>1</latitude></LookAt>
<ExtendedData><Data name="antennas"><value>4</value></Data></ExtendedData>
<Point><coordinates> 144.25, -37.5,30 </coordinates></Point></Placemark>
<Placemark><name>Road</name><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>
<Placemark><MultiGeometry><Point><coordinates>145,-37.125</coordinates></Point></MultiGeometry>
<ExtendedData><SchemaData><SimpleData name="name">007</SimpleData></SchemaData></ExtendedData>
</Placemark></Folder></kml>"""


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


FEATURES = [
    feature("Point", [144.25, -37.5, 30], name="Süd", lat=1),
    feature("LineString", [[1, 2], [3, 4]], name="Road"),
    feature("MultiPoint", [[145, -37.125]], antennas=2, name="007"),
]


def collection(features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


SHEET = [["Masts"], [], [None, "Name", "Lat", "Lon"], [None, "Süd", "-37,5", 144.25]]
SHEET += [[None, "007", -37.125, " 145"]]
FORMS = {
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "zip": zipped({"sites.csv": CSV}),
    "control": "name,lat,lon,note\nSüd,-37.5\x00,144.25,a\x02b\n007,-37.125,145\n\0\0\0",
    "geojson": collection(FEATURES),
    "geojson.gz": gzip.compress(collection(FEATURES).encode("utf-8-sig")),
    "fenced": f"```json\n{collection(FEATURES)}\n```",
    "sequence": "".join(f"\x1e{json.dumps(item)}\n" for item in FEATURES),
    "kml": "\n" + KML.format("UTF-8"),
    "kml, declared": KML.format("IBM850").encode("cp850"),
    "kmz": zipped({"doc.kml": "<kml/>", "layers/a.kml": KML.format("UTF-8"), "a.png": "\0"}),
    "xlsx": workbook(Notes=[["About"]], Data=SHEET),
    "wkt": "Masts\nWKT;name\nPOINT Z (144.25 -37.5 3);Süd\nMultiPoint ((145 -37.125));007",
    "ewkt": "name,g\nSüd,SRID=4326;POINT(144.25 -37.5)\n007,SRID=4326;POINT(145 -37.125)",
    "suffixes": "tower_id,tower_lat,tower_lon\nSüd,-37.5,144.25\n007,-37.125,145",
    "parts": "id,lat_deg,lat_min,lat_sec,lat_dir,lon_deg,lon_min\n"
    "Süd,37,30,0,S,144,15\n007,37,7,30,South,145,0",
}


@pytest.fixture
def read(tmp_path):
    def written(content, stations=True, **options):
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_places(tmp_path / "list", stations=stations, **options)

    return written


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    places = read(FORMS[form])
    assert (places.degrees, places.coordinates.tolist(), places.names) == (True, SITES, NAMES)


def test_maps_give_equipment_and_count_what_is_no_point(read, caplog):
    caplog.set_level("INFO")
    assert read(FORMS["kml"]).antennas == [4, None]
    assert read(FORMS["geojson"]).antennas == [None, 2]
    assert "1 feature without a point: line 7 (LineString)" in caplog.text
    assert "1 feature without a point: feature 2 (LineString)" in caplog.text


def test_opencellid_keeps_its_first_row(read):
    rows = [f"LTE,505,1,9,77,-1,{lon},{lat},1000,5,1,1500000000,1600000000,0" for lat, lon in SITES]
    assert read("\n".join(rows)).coordinates.tolist() == SITES
    assert read("\n".join(["Cells", *rows]).replace(",9,", ",9.0,")).lines == [2, 3]


def test_sheets_are_chosen_by_name(read):
    other = [["x", "y"], [123.456, "1,5"]]
    both = workbook(Users=other, Sites=SHEET)
    assert read(both).names == NAMES
    assert read(both, stations=False).coordinates.tolist() == [[123.456, 1.5]]
    assert read(workbook(A=other, B=SHEET), sheet="B").lines == [4, 5]


@pytest.mark.parametrize(
    "cell",
    [
        *("48°08'24.0\"S", "48° 08′ 24″ s", "S48º8’24,0”", "-48°08'24''", "48 08 24 South"),
        *("−48:08:24", "48-08-24.0S", "48d08m24sS", "-48d 08m 24s", "48°08.4'S", "48S08'24\""),
        *("480824S", "4808.4S", "S 48.14", "48,14° S", "-48 deg 8 min 24 sec"),
    ],
)
def test_angles(cell):
    assert angle(cell, "latitude") == pytest.approx(-48.14, abs=1e-12)


def test_angles_at_the_edges():
    assert [angle(c, "longitude") for c in ("-0°30'", "0113000W", "1e1")] == [-0.5, -11.5, 10]
    doubtful = ["48°61'N", "48°8'61\"", "-48°8'S", "48°8'E", "48 14", "48.140.123", "48d08m24S"]
    assert np.isnan([angle(cell, "latitude") for cell in [*doubtful, "48.5°30'", "91N"]]).all()


def test_projections_agree_with_the_formula_for_web_mercator(read):
    pytest.importorskip("pyproj")
    latitude, longitude = np.radians(SITES).T
    points = (6378137 * np.c_[longitude, np.arcsinh(np.tan(latitude))]).tolist()
    legacy = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    for text, crs in [
        ("x,y\n" + "".join(f"{x},{y}\n" for x, y in points), "EPSG:3857"),
        ("x_km,y_km\n" + "".join(f"{x / 1e3},{y / 1e3}\n" for x, y in points), "3857"),
        ("x,y\n" + "".join(f"{x / 0.3048},{y / 0.3048}\n" for x, y in points), FEET),
        ("wkt\n" + "".join(f"SRID=3857;POINT({x} {y})\n" for x, y in points), None),
        (collection([feature("Point", p) for p in points], crs=legacy), "EPSG:25832"),
        (FORMS["geojson"], "EPSG:25832"),
    ]:
        np.testing.assert_allclose(read(text, crs=crs).coordinates, SITES, atol=1e-9)
    with pytest.raises(InputError, match="look like degrees, which --crs EPSG:3857"):
        read("x,y\n11.561,48.14\n11.57,48.15", crs="EPSG:3857")
    with pytest.raises(InputError, match="unknown coordinate system 'EPSG:1'"):
        read(CSV, crs="EPSG:1")


def test_units_and_plain_degrees_need_no_pyproj(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert read("x,y\n1000,0", crs="ft").coordinates.tolist() == [[304.8, 0]]
    assert read("X (feet),Y (feet)\n1000,0", crs="km").coordinates[0, 0] == pytest.approx(304.8)
    assert read("X_UTM,Y_UTM\n690000,5335000").coordinates.tolist() == [[690000, 5335000]]
    assert read("x;y\n144,250;-37,500", crs="EPSG:4326").coordinates.tolist() == SITES[:1]
    with pytest.raises(UnavailableError, match=r"\[geo\]"):
        read("x,y\n1000,0", crs="EPSG:2263")


@pytest.mark.parametrize("rows", ["12.345,7.125\n20.5,3.25\n31.1,9", "0,0\n0.0625,0\n0.125,0"])
def test_a_room_in_metres_is_not_taken_for_degrees(read, rows):
    assert not read(f"x,y\n{rows}").degrees


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Masts\nsite;breite;laenge\nA;1;2", "line 2 has 'site', 'breite', 'laenge'"),
        ("lat,lon\n1,2\n,2\n3,4\nx,2", r"line 3: lat is empty.*\n.*2 rows .*line 3, line 5"),
        ("lat,lon\n48\x0214,11", "line 2: lat is '48 14'"),
        ("x,y\n11.561,48.14\n11.57,48.15\n13.4,52.52", "look like degrees; add --crs"),
        ("wkt\nPOINT(690000 5335000)", "not in degrees.*--crs"),
        ('wkt\nPOINT(1 2)\n"LINESTRING(1 2,3 4)"', "line 3: .*one point"),
        ("wkt\nSRID=4326;POINT(1 2)\nSRID=3857;POINT(1 2)", "EPSG:3857 and EPSG:4326"),
        (collection(FEATURES[1:2]), r"no points, only feature 1 \(LineString\)"),
        (collection([feature("Point", [-37.5, 144.25])]), "feature 1: .*x east and y north"),
        (collection(FEATURES)[:-2], "cut short"),
        ('[{"breite": 1}]', "not GeoJSON.*'breite'"),
        (KML.format("UTF-8").replace("145,-37.125", "145,0,-37,125"), "line 7"),
        (KML.format("UTF-8")[:-3], "not valid XML"),
        ('<!DOCTYPE kml [<!ENTITY a SYSTEM "list">]><kml>&a;</kml>', "DOCTYPE"),
        (FORMS["gzip"][:-9], "damaged or cut short"),
        (FORMS["xlsx"][:-99], "damaged or cut short"),
        (workbook(A=SHEET, B=SHEET), "'A', 'B' each have coordinates; choose one with --sheet"),
        (workbook(A=[["site", "breite"]]), "'site', 'breite'"),
        ("id,lat\nA,1", "line 1 has 'id', 'lat'"),
        ("lat,lon\n48°8'N,11°E".encode("gbk"), "--encoding"),
        (bytes(range(256)), "binary data"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_register_may_be_past_the_limit_of_a_list(read, caplog):
    caplog.set_level("INFO")
    # A degree of latitude is 111 km, so the last two rows are 4.9 and 5.1 km out.
    text = "lat,lon\n-37.5,144.25\n,1\n" + "9.5,9.5\n" * 25_000 + "\n" * 480_000
    packed = gzip.compress(f"{text}-37.544,144.25\n-37.546,144.25".encode(), 1)
    assert read(packed, near=Circle(-37.5, 144.25, 5)).lines == [2, 505_004]
    assert "kept 2 of 25,004 rows" in caplog.text and "1 row without a place: line 3" in caplog.text
    with pytest.raises(InputError, match=r"500,000 lines.*--near"):
        read(packed)
