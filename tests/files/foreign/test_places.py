import pytest

from cranopt import InputError
from cranopt.files.foreign.places import read_places


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "sites.csv").write_text(text, "utf-8")
        return read_places(tmp_path / "sites.csv", stations=True, **options)

    return written


@pytest.mark.parametrize(
    "text",
    [
        "latitude,longitude\n-37.5,144.25\n-37.125,145",
        "Sites by latitude and longitude\n\nLNG;Lat;\n144,25;-37,5;\n;;\n145;-37,125;\n",
        '# Lat (deg)\tLon (deg)\n"-37,5"\t144,25\n# moved\n−37,125\t145',
        "lat   lon\n37.5S  144.25°E\nlat   lon\n37.125S  145",
        "x,y,site_lat,site_long\n1,2,-37.5,144.25\n3,4,-37.125,145",
    ],
)
def test_degrees(read, text):
    places = read(text)
    assert places.degrees
    assert places.coordinates.tolist() == [[-37.5, 144.25], [-37.125, 145]]


@pytest.mark.parametrize(
    "text",
    [
        "X,Y\n1250.5,-3\n12000,0",
        "Northing [m];Easting [m]\n-3;1.250,5\n0;12.000",
        'x_m,y_m\n"1,250.5",-3\n"12,000",0',
        "x;y\n1\u202f250,5;-3\n12 000;0",
        "x_km,y_m\n1.2505,-3\n12,0",
    ],
)
def test_metres(read, text):
    places = read(text)
    assert not places.degrees
    assert places.coordinates.tolist() == [[1250.5, -3], [12000, 0]]


def test_optional_columns(read):
    places = read('ID,x,y,Name,Type,Antennas\n1,0,0,007,Macro,4.0\n2,1,1,"a,\nb",pico cell,')
    assert (places.names, places.types, places.antennas, places.max_power_w) == (
        ["007", "a,\nb"],
        ["macro", "pico"],
        [4, None],
        None,
    )
    assert read("x,y,name\n0,0,Cafe\u0301\xa0Nord").names == ["Café Nord"]
    assert read("x,y,type\n0,0,rooftop").types is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4", "no header names the coordinates"),
        ("x,y\n", "no rows"),
        ("lat,lon\n1,2\n\nNaN,2", "line 4: lat is 'NaN'"),
        ("lat,lon\n1", "line 2: lon is empty"),
        ("lat,lon\n144.9,-37.8", "within ±90"),
        ("lat,lon\n-37,8,144,9", "4 cells under 2 titles"),
        ("lat,lon,latitude\n1,2,3", "both give the latitude"),
        ("x;y\n1,234;5", "decimal mark"),
        ("x;y\n1.234;5", "decimal mark"),
        ("x,y,type\n0,0,macro\n1,1,picco", "line 3: .*did you mean 'pico'"),
        ("x,y,antennas\n0,0,1.5", "line 2: antennas"),
        ("id,x,y\na,1,2\nTotal,1,2", "summary"),
        ('x,y,name\n0,0,"a\n1,1,b\n2,2,c', "line 2 has an open quote"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_any_role_can_be_named(read):
    text = "Masts\nort;breite;laenge;x;y;dl;bw;eNB;nr\nA;-37,5;144,25;1;2;806;10 MHz;500;1"
    columns = {"latitude": "breite", "longitude": "Laenge", "name": "1", "id": "eNB+nr"}
    columns |= {"frequency_mhz": "dl", "bandwidth_mhz": "bw"}
    places = read(text, more=["id", "frequency_mhz", "bandwidth_mhz"], columns=columns)
    assert (places.coordinates.tolist(), places.names) == ([[-37.5, 144.25]], ["A"])
    assert places.details == {"id": ["500-1"], "frequency_mhz": [806], "bandwidth_mhz": [10]}
    assert read("lat,lon,x_m,y_m\n1,2,30,40", columns={"latitude": ""}).coordinates[0, 0] == 30
    assert read("lat,lon,latitude\n1,2,3", columns={"latitude": "latitude"}).coordinates[0, 0] == 3


def test_columns_add_up_and_an_empty_cell_adds_nothing(read):
    text = "x,y,Mech Tilt,4G E-Tilt,a+b\n0,0,2,6,1\n9,9,,4,1"
    for title, tilts in {"Mech Tilt+4G E-Tilt": [8, 4], "a+b": [1, 1]}.items():
        assert read(text, more=["tilt"], columns={"tilt": title}).details["tilt"] == tilts
    assert read(text.replace("4G ", ""), more=["tilt"]).details["tilt"] == [8, 4]


def test_where_keeps_some_rows_and_never_reads_the_others(read):
    text = "x,y,band,owner\n1,0,800.0,A\n2,0,2600,a\nbad,0,900,A\n4,0,800,B\n"
    assert read(text, where={"band": 800}).lines == [2, 5]
    assert read(text, where={"Band": ["800", "2600"], "owner": "A"}).lines == [2, 3]


@pytest.mark.parametrize(
    "text",
    [
        "LatDeg,LatMin,H1,LonDeg,LonMin,H2\n12,30,S,77,15,W",
        "a,lat,b,lon\nSouth,12.5,west,77.25",
        'gps,side\n"-12.5, 77.25",W',
        "lat,lon,side\n-12.5,-77.25,W",
    ],
)
def test_letters_beside_an_angle_are_its_hemisphere_whatever_their_title(read, text):
    assert read(text).coordinates.tolist() == [[-12.5, -77.25]]


def test_letters_elsewhere_are_asked_about(read):
    text = "lat,lon,name,side\n12.5,77.25,A,S"
    with pytest.raises(InputError, match="--column latitude_hemisphere=side"):
        read(text)
    with pytest.raises(InputError, match="--column latitude_hemisphere=sector"):
        read("sector,lat,lon\nN,12.5,77.25\nS,12.5,77.25")
    assert read(text, columns={"latitude_hemisphere": "side"}).coordinates[0, 0] == -12.5
    assert read(text, columns={"latitude_hemisphere": ""}).coordinates[0, 0] == 12.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"nme": "band"}}, "did you mean 'name'"),
        ({"columns": {"name": "ort"}}, "'ort', but the columns are 'x', 'y', 'band'"),
        ({"columns": {"x": "x+y"}}, "takes one column"),
        ({"columns": {"y": ""}}, "an x and a y"),
        ({"columns": {"weight": "band"}}, "does not read"),
        ({"where": {"band": 900}}, "no row meets --where band=900 .*'L800'"),
        ({"where": "band=900"}, "must map titles to values"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read("x,y,band\n0,0,L800", **options)
