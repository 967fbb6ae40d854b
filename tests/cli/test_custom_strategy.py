import json
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt.strategies import BUILT_IN

SOURCE = """import cranopt
print("loading")

def capped(network, target_mbps, power):
    print("building")
    p = cranopt.strategies.data_sharing(network, target_mbps, power)
    caps = {"grid": p.transmit_w.sum() <= 0.5, "slack": p.clusters <= 1}
    return p.subject_to(**caps).plus(rent=5 * p.active.sum(), **{"two\\nlines": 3})

def starved(network, target_mbps, power):
    p = cranopt.strategies.data_sharing(network, target_mbps, power)
    return p.subject_to(grid=p.transmit_w.sum() <= 1e-3)

def broken(network, target_mbps, power):
    return 1 / 0

def misspoken(network, target_mbps, power):
    p = cranopt.strategies.data_sharing(network, target_mbps, power)
    return p.subject_to(floor=p.transmit_w <= -1)

def bad_curve(network, target_mbps, power):
    p = cranopt.strategies.data_sharing(network, target_mbps, power)
    return p.plus(cards=cranopt.ir.cost(cards, p.active.sum()))

def cards(count):
    return {0: 0}[count]

def forgetful(network, target_mbps, power):
    pass

def quitter(network, target_mbps, power):
    raise SystemExit(0)

number = 3
"""
SOLVE = "solve h.npy --noise-w 1 --rate 10"


@pytest.fixture(autouse=True)
def files(run):
    Path("mine.py").write_text(SOURCE)
    np.save("h.npy", [[1.2, 1.0]])


def test_added_costs_and_prices_are_printed_saved_and_in_json(run):
    status, out, err = run(f"{SOLVE} --strategy mine.py:capped --json -o p.mat")
    record, plan = json.loads(out), cranopt.load_plan("p.mat")
    assert status == 0 and "loading" in err and "building" in err
    assert record["costs_w"] == plan.costs_w
    assert (plan.costs_w["rent"], plan.costs_w["two\nlines"]) == (10, 3)  # one station needs 0.69 W
    assert record["shadow_prices"] == {
        "max_power_w": [0, 0],
        "grid": 0,
        "slack": {"shape": [1, 2], "indices": [], "values": []},
    }
    lines = [line.split() for line in run(f"{SOLVE} --strategy mine.py:capped")[1].splitlines()]
    assert ["rent", "10.00", "W"] in lines and ["'two\\nlines'", "3.00", "W"] in lines
    assert not any(line[0] == "shadow" for line in lines)


def test_only_the_highest_prices_of_a_vector_are_printed(run):
    np.save("h.npy", [[1.0, 0.9, 0.8, 0.7, 0.6, 0.1]])
    line = f"{SOLVE} --max-power-w 0.0605"
    prices = json.loads(run(f"{line} --json")[1])["shadow_prices"]["max_power_w"]
    assert np.count_nonzero(prices) == 5
    shown = ", ".join(f"{prices[at]:.4g} at [{at}]" for at in range(3))
    assert f"  max_power_w      {shown} and 2 more\n" in run(line)[1] + "\n"


def test_the_constraints_to_blame_are_named(run):
    status, out, _ = run(f"{SOLVE} --strategy mine.py:starved")
    assert status == 3 and "Constraints to blame: grid." in out
    record = json.loads(run(f"{SOLVE} --strategy mine.py:starved --json")[1])
    assert (record["blamed_constraints"], record["costs_w"]) == (["grid"], None)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("mine.py:broken", "mine.py, line 15: ZeroDivisionError"),
        ("mine.py:misspoken", "mine.py, line 19: constraint 'floor'"),
        ("mine.py:bad_curve", "mine.py, line 26: the curve cards fails at 1: KeyError"),
        ("mine.py:quitter", "mine.py, line 32: SystemExit"),
        ("mine.py:forgetful", "forgetful must return a Problem, not NoneType"),
        ("mine.py:caped", "no 'caped'; its strategies are: capped, starved"),
        ("mine.py", "mine.py:name"),
        ("mine:capped", "file.py:name"),
        ("mine.py:number", "is a int; it must be a function of (network"),
        ("mine.py:cards", "takes other arguments"),
        ("absent.py:capped", "cannot read"),
        ("mine.py:capped --save-users mine.py", "would replace an input"),
    ],
)
def test_mistakes_are_located_and_exit_with_2(run, flags, said):
    status, out, err = run(f"{SOLVE} --strategy {flags}")
    assert (status, out) == (2, "") and said in err.splitlines()[-1]
    assert Path("mine.py").read_text() == SOURCE


def test_compare_keeps_added_costs_out_of_the_stations_column(run, monkeypatch):
    line, sharing = "compare h.npy --noise-w 1 --rate 10", BUILT_IN["data-sharing"]
    titles, plain = (row.split() for row in run(line)[1].splitlines()[:2])

    class Rented(type(sharing)):
        def __call__(self, *given):
            return sharing(*given).plus(rent=50)

    monkeypatch.setitem(BUILT_IN, "data-sharing", Rented())
    more, dearer = (row.split() for row in run(line)[1].splitlines()[:2])
    assert "added" in more and "added" not in titles
    assert dearer[3:6] == [*plain[3:5], "50.0"]
