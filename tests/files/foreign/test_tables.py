"""From bytes to cells."""

import csv
import io
import logging
from datetime import datetime, time

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cranopt import InputError
from cranopt.files.foreign.tables import source
from cranopt.files.foreign.tables.rows import separators, split_in_bulk, trimmed, whole_lines
from cranopt.files.foreign.tables.source import read_text
from cranopt.files.foreign.tables.workbook import open_sheets

TEXT = "name,x\nCafé Müller,1\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end, caplog):
    (tmp_path / "t").write_bytes(TEXT.replace("\n", end).encode(encoding))
    with caplog.at_level(logging.INFO, "cranopt"):
        assert read_text(tmp_path / "t") == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "cp1252"])
def test_a_piece_may_end_anywhere(tmp_path, monkeypatch, codec):
    (tmp_path / "t").write_bytes("name,x\r\nSüd\r\nb\r\r\n€\rd\r".encode(codec))
    for size in range(12, 24, 2) if codec == "utf-16" else range(12, 24):
        monkeypatch.setattr(source, "_CHUNK_BYTES", size)
        assert read_text(tmp_path / "t") == "name,x\nSüd\nb\n€\nd\n"


@pytest.mark.parametrize("codec", ["utf-8", "cp1252"])
@pytest.mark.parametrize("rows", [3000, 2**17])
def test_one_accent_far_down_shows_the_encoding(tmp_path, codec, rows):
    text = "1.5+2i,3\n" * rows + "Zoë,1\n"
    (tmp_path / "t").write_bytes(text.encode(codec))
    assert read_text(tmp_path / "t") == text


def test_named_and_broken_encodings(tmp_path):
    path = tmp_path / "t"
    path.write_bytes("Москва".encode("cp1251"))
    assert read_text(path, "cp1251") == "Москва"
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(path, "klingon")
    path.write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(InputError, match="not valid utf-16"):
        read_text(path)


@pytest.mark.parametrize(
    ("text", "separator"),
    [
        ("a,b\n1.5,2", ","),
        ("Masts, by height\n1,5;2\n3,5;4", ";"),
        ("0 0,07\n6 0,555", " "),
        ("Site 12 345\t1\t2", "\t"),
        ("1, 2, 3", ","),
        ("Report 3\n0.125\t0.25\n0.375\t0.5", "\t"),
        ("Site 12, 2026, 0.5", ","),
        ("1.0  2.0\t3.0", " "),
        ('"a;b;c",1\n"d;e;f",2', ","),
    ],
)
def test_the_separator_leaves_the_numbers_whole(text, separator):
    assert separators(list(enumerate(text.split("\n"), 1)))[0] == separator


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.lists(st.lists(st.text('a1,"\n', max_size=4), max_size=3), max_size=8), st.integers(1, 30)
)
def test_rows_in_bulk_are_those_of_the_csv_module_wherever_a_piece_ends(rows, size):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    reader = csv.reader(io.StringIO(written := text.getvalue()))
    wanted = [(reader.line_num - "".join(row).count("\n"), row) for row in reader if any(row)]
    pieces = whole_lines(written[at : at + size] for at in range(0, len(written), size))
    found = [
        (line, trimmed(list(row)))
        for lines, cells in split_in_bulk(pieces, ",", 3)
        for line, row in zip(lines, cells, strict=True)
        if any(row)
    ]
    assert found == [(line, trimmed(row)) for line, row in wanted]


def test_an_open_quote_is_named_in_bulk():
    with pytest.raises(InputError, match="line 2 has an open quote"):
        list(split_in_bulk([(1, 'a,1\n"b,2'), (3, "c,3")], ",", 2))


def test_a_workbook_with_formatted_empty_rows_and_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([None, datetime(2026, 2, 16, 6, 30), time(18), 7, 0.25, "007"])
    book.active.cell(700_000, 40).number_format = "0.00"
    book.save(tmp_path / "b.xlsx")
    (rows,) = open_sheets(tmp_path / "b.xlsx", None).values()
    assert list(rows()) == [(1, ["", "2026-02-16 06:30:00", "18:00:00", "7", "0.25", "007"])]
