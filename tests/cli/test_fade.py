import csv
import json
from pathlib import Path

import pytest

import cranopt

NAMES = ["=1+1", r"$\nope$", "two\nlines"]


@pytest.fixture
def plan(run):
    channel = [[1, 0.2, 0.1], [0.3, 1, 0.2], [0.1, 0.4, 1]]
    network = cranopt.Network(channel, noise_w=1, user_names=NAMES)
    cranopt.save_plan(found := cranopt.solve(network, [20, 10, 0], method="mm"), "plan.npz")
    return found


def test_the_json_table_and_picture_hold_the_rates(run, plan):
    status, out, _ = run("fade plan.npz --draws 50 --seed 3 -o rates.csv --plot rates.svg --json")
    result, told = cranopt.fade(plan, 50, 3), json.loads(out)
    assert status == 0 and told["fit_share"] == result.fit_share
    assert told["mean_mbps"] == result.mean_mbps.tolist()
    rows = list(csv.DictReader(Path("rates.csv").read_text().splitlines(True)))
    assert [float(row["fifth_percentile_mbps"]) for row in rows] == [*result.fifth_percentile_mbps]
    assert [row["name"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert "1 not served" in Path("rates.svg").read_text()

    axes = cranopt.plots.fading_rates(result).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == NAMES[1::-1]
    assert [[*line.get_ydata()] for line in axes.lines] == [
        [*result.mean_mbps[1::-1]],
        [*result.fifth_percentile_mbps[1::-1]],
    ]


def test_the_summary_leaves_out_the_unserved(run, plan):
    out = run("fade plan.npz --draws 50")[1]
    assert "2 users in 50 draws" in out and "10 to 20 Mbit/s" in out
    assert f"{cranopt.fade(plan, 50).fit_share:.1%} of draws" in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--draws 3", "too few draws"),
        ("-o plan.npz", "would replace an input"),
        ("--plot rates.gif", "picture format"),
        ("--power-model femto", "past its limit"),
    ],
)
def test_bad_flags_are_refused(run, plan, flags, words):
    status, out, error = run(f"fade plan.npz {flags}")
    assert (status, out) == (2, "") and words in error
