import runpy

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, plots, studies
from cranopt.studies.figures import draw_sweeps
from cranopt.studies.running import execute
from cranopt.studies.study_file import read_study

SOURCE = """import cranopt

def rented(network, target_mbps, power):
    assert target_mbps.max() < 15, "too fast"
    p = cranopt.strategies.data_sharing(network, target_mbps, power)
    rent = cranopt.ir.cost(lambda count: 7 * count, p.active.sum())
    return p.subject_to(few=p.active.sum() <= 1).plus(rent=rent)
"""
STUDY = 'scenario = "h.npy"\nnoise_w = 1\nmethod = "mm"\nrate_mbps = [10, 20]\n'
BOTH = 'strategy = ["data-sharing", "mine.py:rented"]'


@pytest.fixture
def grid(tmp_path):
    np.save(tmp_path / "h.npy", [[1.0]])

    def grid(strategies=BOTH, source=SOURCE):
        (tmp_path / "mine.py").write_text(source)
        (tmp_path / "study.toml").write_text(STUDY + strategies)
        return read_study(tmp_path / "study.toml", {"drops": 2})

    return grid


@pytest.mark.slow
def test_a_function_runs_on_workers_under_its_own_name(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    rented = runpy.run_path(str(tmp_path / "mine.py"))["rented"]
    network = cranopt.Network([[1.0]], noise_w=1)
    results = studies.run(
        network, rate_mbps=10, strategy=["data-sharing", rented], method="mm", drops=2, workers=2
    )
    assert results.strategy.tolist() == ["data-sharing", "rented"] * 2
    np.testing.assert_allclose(results.station_power_w, 84 + 2.8, rtol=1e-6)
    np.testing.assert_allclose(results.total_power_w, [91.8, 98.8] * 2, rtol=1e-6)


@pytest.mark.slow
def test_a_study_file_sends_it_to_workers_and_errors_keep_their_line(grid):
    results = execute(grid(), None, 2, None, False)
    pd.testing.assert_frame_equal(results, execute(grid(), None, 1, None, False))
    ours = results[results.strategy == "rented"]
    assert ours.status.tolist() == ["feasible", "error"] * 2
    assert "mine.py, line 4: AssertionError: too fast" in ours.message.iloc[1]


def test_it_counts_by_its_code(grid, tmp_path):
    first = execute(grid(), tmp_path / "out", 1, None, False)
    moved = execute(grid(source="# a remark\n" + SOURCE), tmp_path / "out", 1, None, False)
    pd.testing.assert_series_equal(first.total_power_w, moved.total_power_w)
    for old, new in (("7 * count", "8 * count"), ("<= 1", "<= 2")):
        with pytest.raises(InputError, match="strategy"):
            execute(grid(source=SOURCE.replace(old, new)), tmp_path / "out", 1, None, False)


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        ('strategy = "mine.py:rented"', ("rented",)),
        ('[strategy]\nleased = "mine.py:rented"', ("leased",)),
        (
            'strategy = ["mine.py:rented", "./mine.py:rented"]',
            ("mine.py:rented", "./mine.py:rented"),
        ),
    ],
)
def test_labels(grid, written, labels):
    assert {axis.name: axis.labels for axis in grid(written).axes}["strategy"] == labels


@pytest.mark.parametrize("written", ["3", '"sharing"', '"mine.py:absent"'])
def test_mistakes_stop_the_study_before_it_starts(grid, written):
    with pytest.raises(InputError, match=r"study.toml: .*strateg"):
        grid(f"strategy = {written}")


def test_the_figure_of_parts_shows_added_costs_only_if_there_are_some(grid, tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(
        plots.canvas, "save", lambda figure, path: drawn.update({path.stem: figure})
    )
    results = execute(grid(), None, 1, None, False)
    for rows, added in ((results, True), (results[results.strategy != "rented"], False)):
        draw_sweeps(grid(), rows, tmp_path)
        figure = drawn["station_and_backhaul_power"]
        assert ("added costs (W)" in [t.get_text() for t in figure.legends[0].texts]) == added
        assert any(np.isclose(line.get_ydata(), 7).any() for line in figure.axes[0].lines) == added


def wrapping(name):
    def mine(network, target_mbps, power):
        return cranopt.formulate(network, target_mbps, strategy=name, power=power)

    return mine


@pytest.mark.parametrize(
    ("strategy", "settings", "message"),
    [
        (wrapping("compression"), {"mean_gains": [False, True]}, "mean gains"),
        (wrapping("compression"), {"method": ["mm", "exact"]}, "method 'exact'"),
        (wrapping("multivariate-compression"), {"backend": ["duality", "pyomo"]}, "'pyomo'"),
        (lambda network, target_mbps, power: None, {}, "must return a Problem"),
    ],
)
def test_what_its_problem_cannot_do_is_refused_before_anything_is_stored(
    tmp_path, strategy, settings, message
):
    settings = {"rings": 0, "rate_mbps": 5, "drops": 2, "strategy": {"mine": strategy}} | settings
    with pytest.raises(InputError, match=f"strategy 'mine' cannot be run.*{message}"):
        studies.run(cranopt.scenarios.hexagonal, **settings, folder=tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


def test_a_refusal_of_one_drop_is_only_that_drops_error():
    def scenario(seed):
        return cranopt.Network([[1.0 + seed]], noise_w=1)

    def choosy(network, target_mbps, power):
        if abs(network.channel).max() < 2:
            raise InputError("too weak")
        return cranopt.formulate(network, target_mbps, power=power)

    results = studies.run(scenario, rate_mbps=5, strategy=choosy, method="mm", drops=2, workers=1)
    assert results.status.tolist() == ["error", "feasible"]
