"""Studies that sweep a strategy function's arguments, and that keep their plans' arrays."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt import InputError, studies
from cranopt.cli import main

SAMPLE = Path(__file__).parents[1] / "samples" / "study-v2"
QUIET = {"workers": 1, "progress": False}
KEPT = {"rings": 0, "rate_mbps": [10, 500], "method": "exact", "effort": 0}
KEPT |= {"keep": ["channel", "active", "beamformers"]}


def at_least(network, target_mbps, power, awake, *, first=False):
    problem = cranopt.strategies.data_sharing(network, target_mbps, power)
    return problem.subject_to(awake=[problem.active.sum() >= awake, problem.active[0] >= first])


def run(**settings):
    return studies.run(cranopt.scenarios.hexagonal, **QUIET | settings)


def test_a_strategy_functions_arguments_are_swept_on_the_same_drops():
    options = {"rings": 0, "users_per_cell": 1, "rate_mbps": 5, "keep": "active", "first": True}
    results = run(strategy=[at_least, "data-sharing"], awake=[2, 4], **options)
    awake = results.set_index(["strategy", "awake"])["active_stations"]
    assert awake["at_least"].tolist() == [2, 4] and awake["data-sharing"].tolist() == [1, 1]
    assert all(mask[0] for mask in results.query("strategy == 'at_least'")["active"])


def test_kept_arrays_are_the_plans_own_and_resume(tmp_path):
    run(drops=1, folder=tmp_path, **KEPT)
    results, stored = run(drops=2, folder=tmp_path, **KEPT), studies.load(tmp_path)
    for table in (results, stored):
        assert table["status"].tolist() == ["optimal", "infeasible"] * 2
        assert table["beamformers"][1] is None
        network = cranopt.scenarios.hexagonal(seed=1, rings=0)
        plan = cranopt.solve(network, 10, method="exact", effort=0, seed=1)
        assert (table["channel"][2] == network.channel).all()
        np.testing.assert_allclose(table["beamformers"][2], plan.beamformers)
        assert table["active"][2].dtype == bool
    assert "beamformers" not in (tmp_path / "results.csv").read_text()
    with pytest.raises(InputError, match="keep was"):
        run(drops=2, folder=tmp_path, **KEPT | {"keep": ["active"]})


def test_a_study_of_version_2_opens_and_goes_on(tmp_path):
    stored = studies.load(SAMPLE)
    assert stored["status"].tolist() == ["optimal", "infeasible"]
    report = cranopt.evaluate(
        cranopt.Network(stored["channel"][0], noise_w=1e-11), 10, stored["beamformers"][0]
    )
    assert report.feasible and (report.active == stored["active"][0]).all()
    shutil.copytree(SAMPLE, tmp_path / "s")
    assert len(run(drops=2, folder=tmp_path / "s", **KEPT)) == 4


def test_targets_as_sinrs_and_an_outage_are_settings():
    lone = cranopt.Network([[2.0]], noise_w=1)
    results = studies.run(lone, sinr_db=[0, 10], power="transmit", **QUIET)
    assert results["total_power_w"].tolist() == pytest.approx([1 / 4, 10 / 4])
    unsure = lone.replace(error_variance=0.1)
    watts = studies.run(unsure, rate_mbps=5, outage=[None, 0.1], **QUIET)["load_power_w"]
    assert watts[0] < watts[1]


@pytest.mark.slow
def test_a_study_file_takes_both(tmp_path):
    (tmp_path / "own.py").write_text(Path(__file__).read_text())
    (tmp_path / "s.toml").write_text(
        'drops = 1\nrings = 0\nrate_mbps = 5\nstrategy = "own.py:at_least"\nawake = [3]\n'
        'keep = ["active"]\n'
    )
    assert (
        main(["study", str(tmp_path / "s.toml"), "--workers", "1", "-o", str(tmp_path / "o")]) == 0
    )
    assert studies.load(tmp_path / "o")["active"][0].sum() == 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"keep": ["beamformer"]}, "did you mean 'beamformers'"),
        ({"keep": 3}, "keep is a list"),
        ({"strategy": at_least}, "needs awake"),
        ({"strategy": at_least, "awake": 1, "first": "false"}, "true or false"),
        ({"awake": 2}, "setting 'awake'"),
        ({"sinr_db": 3}, "only one of them"),
    ],
)
def test_mistakes_are_refused_before_any_solve(settings, words):
    with pytest.raises(InputError, match=words):
        run(rate_mbps=5, **settings)
