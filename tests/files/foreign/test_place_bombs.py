"""Small files that unpack to far more than memory holds."""

import gzip
import io
import subprocess
import sys
import zipfile

import openpyxl
import pytest

MIB = 2**20
ONE = "<c><v>1</v></c>"
SHEET = "xl/worksheets/sheet1.xml"
READER = """
import resource, sys
import python_calamine
from cranopt import InputError
from cranopt.files.foreign.places import Circle, read_places

taken = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 400 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        read_places(path, stations=True, near=Circle(1, 2, 3) if path.endswith("near") else None)
    except InputError as error:
        print(error)
"""


def packed(start, unit, mebibytes=1024):
    """Joined gzip members are one file, so the megabyte is packed only once."""
    return gzip.compress(start) + gzip.compress(unit * (MIB // len(unit))) * mebibytes


def workbook(rows, strings=""):
    openpyxl.Workbook().save(plain := io.BytesIO())
    source = zipfile.ZipFile(plain)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name in set(source.namelist()) - {SHEET}:
            book.writestr(name, source.read(name))
        book.writestr(SHEET, f"<worksheet><sheetData>{rows}</sheetData></worksheet>")
        book.writestr("xl/sharedStrings.xml", f"<sst>{strings}</sst>")
    return data.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")
@pytest.mark.slow
def test_bombs_are_refused_under_a_memory_cap(tmp_path):
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    laughs = f'<!DOCTYPE kml [<!ENTITY e0 "ha">{laughs}]><kml>&e10;</kml>'.encode()
    bombs = {
        "lines": (packed(b"lat,lon\n", b"\n"), "500,000 lines"),
        "line-near": (packed(b"lat,lon\n", b","), "characters"),
        "row-near": (packed(b'lat,lon\n"', b'aaaaaaaaaaaaaaaa\n","'), "too long a cell"),
        "names-near": (packed(b"lat,lon,name\n", b"1,2," + b"a" * 65531 + b"\n"), "rows to keep"),
        "json-near": (packed(b'{"features":[[', b"[],"), "a value is past the limit"),
        "json-depth": (packed(b'{"features":', b"["), "nested too deeply"),
        "entities": (laughs, "DOCTYPE"),
        "depth-near": (packed(b"<kml>", b"<a>"), "nested"),
        "tag-near": (packed(b'<kml a="', b"a"), "tag is past the limit"),
        "text-near": (packed(b"<kml><Placemark><name>", b"a"), "placemark is past the limit"),
        "xlsx-size": (workbook(" " * 129 * MIB), "unpacked size"),
        "xlsx-corner": (workbook(f'<row>{ONE}<c r="XFD999999"><v>1</v></c></row>'), "and cells"),
        "xlsx-row": (workbook(f'<row>{ONE * 999}</row><row r="999999">{ONE}</row>'), "and cells"),
        "xlsx-text": (
            workbook('<row><c t="s"><v>0</v></c></row>' * 999, f"<si><t>{'a' * MIB}</t></si>"),
            "and cells",
        ),
    }
    for name, (content, _) in bombs.items():
        (tmp_path / name).write_bytes(content)
    paths = [str(tmp_path / name) for name in bombs]
    done = subprocess.run([sys.executable, "-c", READER, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line, (_, message) in zip(done.stdout.splitlines(), bombs.values(), strict=True):
        assert message in line
