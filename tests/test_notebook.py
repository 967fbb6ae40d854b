"""What a notebook shows, read back as a browser would read it."""

from xml.etree import ElementTree

import numpy as np
import pytest

import cranopt

ODD = "<script>alert(1)</script> & $x$"


def tables(item):
    """Each table's rows of cell texts, by its first cell."""
    found = {}
    for table in ElementTree.fromstring(item._repr_html_()).iter("table"):
        rows = [[cell.text or "" for cell in row] for row in table.iter("tr")]
        found[rows[0][0]] = rows
    return found


@pytest.fixture
def pair():
    """The user needs 1 W from the first station at 10 Mbit/s, and 100 W from the second."""
    return cranopt.Network([[1, 0.1]], noise_w=1, station_names=[ODD, "b"], user_names=[ODD])


def test_a_network_lists_its_stations_and_users(pair):
    shown = tables(pair)
    assert shown["station"][1:] == [["0", ODD, "1", "20", "1"], ["1", "b", "1", "20", "1"]]
    assert shown["user"][1:] == [["0", ODD, "30.0", "2", "13.0"]]


def test_a_plan_lists_its_costs_its_awake_stations_and_its_users(pair):
    shown = tables(cranopt.solve(cranopt.formulate(pair, 10).plus(**{ODD: 3})))
    assert dict(shown["cost"][1:]) == {
        "sleep": "112.00",
        "activation": "28.00",
        "load": "2.80",
        "backhaul": "5.00",
        ODD: "3.00",
    }
    assert shown["awake station"][1:] == [["0", ODD, "1", "1", "10.0"]]
    assert shown["user"][1:] == [["0", ODD, "10.00", "10.00", "0"]]


def test_without_a_plan_it_gives_the_cause(pair):
    plan = cranopt.solve(pair, 100)
    assert dict(tables(plan)["method"])["cause"] == plan.message
    assert "infeasible" in plan._repr_html_()


def test_a_problem_has_every_line_that_it_prints(pair):
    problem = cranopt.formulate(pair, 10, strategy="compression")
    problem = problem.subject_to(**{ODD: problem.active.sum() <= 1})
    (rows,) = tables(problem).values()
    printed = str(problem).splitlines()[1:]
    assert [" ".join(row).split() for row in rows] == [line.split() for line in printed]


def test_names_stay_text(pair):
    for item in (pair, cranopt.solve(pair, 10), cranopt.solve(pair, 100)):
        root = ElementTree.fromstring(item._repr_html_())
        assert not list(root.iter("script")) and "mathjax_ignore" in root.get("class")


def test_long_tables_are_cut_and_say_so():
    network = cranopt.Network(np.eye(50), noise_w=1)
    for rows in (tables(network)["station"], tables(cranopt.solve(network, 1, effort=0))["user"]):
        assert len(rows) == 22 and rows[-1] == ["30 more rows"]


@pytest.mark.parametrize(
    "options",
    [{"mean_gains": True}, {"subbands": 2}, {"receive_antennas": 2}, {"channel_error_db": -20}],
    ids=lambda options: next(iter(options)),
)
def test_every_kind_of_network_shows_with_a_user_who_has_no_station(options):
    network = cranopt.scenarios.hexagonal(2, rings=0, antennas=4, **options)
    network = network.replace(candidates=[[True] * 4, [False] * 4])
    assert tables(network)["user"][2][-1] == "-inf"
    plan = cranopt.solve(network, [5, 0], method="mm")
    assert [row[2:] for row in tables(plan)["user"][2:]] == [["0.00", "none"]]
    assert ("rates" in dict(tables(plan)["method"])) == (network.channel_model != "known")


def test_a_figure_shows_without_pyplot(pair):
    assert (
        cranopt.plots.power_breakdown(cranopt.solve(pair, 10))._repr_png_().startswith(b"\x89PNG")
    )
