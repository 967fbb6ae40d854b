import pytest

from cranopt import InputError
from cranopt.files.foreign.places import read_places


@pytest.fixture
def read(tmp_path):
    def written(text):
        (tmp_path / "sites.csv").write_text(text, "utf-8")
        return read_places(tmp_path / "sites.csv", stations=True)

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
