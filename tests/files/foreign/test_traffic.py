"""Traffic tables as people type them."""

import re

import numpy as np
import pytest

import cranopt
from cranopt import InputError

CLEAN = "start,share\n00:00,0.07\n06:30,0.555\n18:00,1\n"
NAMED = cranopt.Network(np.eye(2), noise_w=1, user_names=["Zoë", "end"])


@pytest.fixture
def load(tmp_path):
    def load(text, network=None, codec="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(codec))
        traffic = cranopt.load_traffic(tmp_path / "t.csv", network)
        return traffic.start_h.tolist(), traffic.shares.tolist()

    return load


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "0,0.07\n6.5,0.555\n18,1",
        "0:00:00\t7%\r\n6:30:00\t55.5 %\r\n18:00:00\t100%\r\n",
        "Werktag, Mitte\n\nUhrzeit;Last (%)\n0 Uhr;7\n6,5;55,5\n18.00 Uhr;100\n",
        'hour,load_pct\n0h,7\n6h30,"55,5"\n18 h,100\n',
        "Traffic by hour\n0 0,07\n6,5 0,555\n18 1\n",
        "start time   load (%)\n12 am  7\n6:30 a.m.  55.5\n6 PM  100\n",
        "# time,percent\n# weekdays\nmidnight,7 # quiet\n0630,55.5\n// 12:00,3\n1800,100\n",
        "00:00 - 06:30  7 %\n06:30 – 18:00  55.5 %\n18:00 to 24:00  100 %\n",
        "12-6:30 am,.07\n6:30-6 pm,.555\n6-12 am,1\n",
        "00:00,06:29,0.07\n06:30,17:59:59,0.555\n18:00,00:00,1\n",
        "0,6.5,0.07\n6.5,18,0.555\n18,24,1\n",
        "share,from,to,note\n0.07,0,6.5,2 shifts\n0.555,6.5,18\n1,18,24\n",
        "start,hours,share\n0,6.5,0.07\n6.5,11.5,0.555\n18,6,1\n",
        "start_min,share\n0,0.07\n390,0.555\n1080,1\n",
        "time,load\nh,%\n0,7\n6.5,55.5\n18,100\n",
        ",start,share\n0,0,0.07\n1,6.5,0.555\n2,18,1\n",
        "slot,Beginn,share\n1,0:00,0.07\n2,6:30,0.555\n3,18:00,1\n",
        "night,0:00,0.07\nday,6:30,0.555\nevening,18:00,1\n",
        "| start | share |\n|---|---|\n| 0 | 0.07 |\n| 6.5 | 0.555 |\n| 18 | 1 |\n",
        "2025-03-01 06:30,0.555\n2025-03-01T18:00:00Z,1\n2025-03-02 00:00,0.07\n",
        "18:00,1\n06:30,0.555\n00:00,0.07\n",
    ],
)
def test_spellings_of_one_day(load, text):
    assert load(text) == ([0, 6.5, 18], [0.07, 0.555, 1])


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_columns_are_matched_by_name(load, codec):
    text = "start;End (%);ZOË\n0;10;0,2\n12;30;0,4\n"
    assert load(text, NAMED, codec) == ([0, 12], [[0.2, 0.1], [0.4, 0.3]])


def test_names_are_kept_above_a_row_of_units(load):
    assert load("start,end,Zoë\nlocal time,of peak,%\n0,0.1,20\n", NAMED)[1] == [[0.2, 0.1]]


def test_columns_are_taken_in_order_without_names(load):
    for header in ("", "start,b,a\n", "Stunde,1,2\n"):
        assert load(header + "0,0.1,0.2\n12,0.3,0.4\n", NAMED)[1] == [[0.1, 0.2], [0.3, 0.4]]


def test_a_range_over_midnight_is_cut_there(load):
    assert load("06:00-22:00,1\n22:00-06:00,0.2\n") == ([0, 6, 22], [0.2, 1, 0.2])


def test_a_missing_hour_is_pointed_out(load, caplog):
    load("".join(f"{hour},0.5\n" for hour in range(24) if hour != 7))
    assert "line 7 runs from 06:00 to 08:00" in caplog.text


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("6:00,0.5\n18:00,1\n", "no slot starts at 00:00: the earliest, on line 1"),
        ("start,share\n0,0.5\n6,\n18,1\n", "line 3: 'share' is empty"),
        ("start,share\n0,\n6,0.5\n", "line 2"),
        ("start,share\n,0.1\n0,0.5\n6,0.5\n", "line 2"),
        ("0,0.5\n,0.4\n18,1\n", "line 2: the start is empty"),
        ("0,0.5,0.5\n6,,0.5\n", "line 2: column 2 is empty"),
        ("0-6,0.5\n7-24,1\n", "line 1 ends at 06:00, but the next slot, on line 2, starts at 07"),
        ("0-8,0.5\n7-24,1\n", "line 1 ends at 08:00"),
        ("0-8,0.5\n8-23,1\n", "line 2 ends at 23:00"),
        ("0,0.5\n6.5,1\n06:30,1\n", "line 3 repeats the start 06:30 of line 2"),
        ("0,0.5\n12,1\n24,0.5\n", "line 3 repeats the start 00:00"),
        ("8,0.5\n16,1\n24,0.5\n", "line 3 starts at 24:00"),
        ("0,0.5\n6,−0.1\n", "line 2: column 2 is '−0.1'; a load cannot be negative"),
        ("0,0.5\n6,NaN\n", "line 2: column 2 is 'NaN'"),
        ("0,1\n6,40\n", "line 2: column 2 is '40'; a share of the peak is at most 1"),
        ("0,50%\n6,120%\n", "line 2: column 2 is '120%'"),
        ("0,50%\n6,1\n", "line 2: column 2 is '1'; others in its column are percentages"),
        ("start,load %\n0,0.5\n6,1\n", "names percentages, but none is above 1"),
        ("start,share\n0,0,5\n", "line 2 has 3 cells under 2 titles"),
        ("0,0.5\n25:00,1\n", "line 2: the start is '25:00'"),
        ("6:OO,0.5\n18:00,1\n0:00,1\n", "line 1: the start is '6:OO'"),
        ("start,share\n6:OO,0.5\n18:00,1\n0:00,1\n", "line 2: the start is '6:OO'"),
        ("start,share\n6:OO,O.5\n18:00,1\n0:00,1\n", "line 2"),
        ("0.00,0.5\n6.30,1\n", "line 2: the start '6.30' may be decimal hours or hours and min"),
        ("0,0.5\n0.25,1\n0.75,1\n", "line 3: the start '0.75' may be decimal hours or a fraction"),
        ("0,0.1\n6,0.2\n9,1\n1,1\n5,1\n", "line 4: 01:00 is out of order"),
        ("0,0.5\n6,1\nTotal,1.5\n", "line 3 looks like a summary"),
        ("start,Zoë,edn\n0,1,1\n", "'edn' is no user's name"),
        ("start,Zoë\n0,1\n", "no column for user 1 ('end')"),
        ("start,Zoë,zoë\n0,1,1\n", "'zoë' names more than one"),
        ("0,1,1,1\n", "3 columns of shares"),
        ("0.5\n0.7\n", "line 1 has no share"),
        ("start,share\n", "no line has a start time and a share"),
        ("start,share\n00:00,\n06:00,\n", "line 2: 'share' is empty"),
        ("0,0.5\n#REF!,0.1\n18,1\n", "line 2: the start is '#REF!'"),
        pytest.param("0,1\n" * 289, "line 2 repeats the start 00:00", id="long"),
    ],
)
def test_refusals_name_the_cause(load, text, complaint):
    with pytest.raises(InputError, match=rf"t\.csv: .*{re.escape(complaint)}"):
        load(text, NAMED)
