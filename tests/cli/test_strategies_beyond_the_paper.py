import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cranopt

SAMPLES = Path(__file__).parents[1] / "samples"
FOUR = ["data-sharing", "compression", "single-bs", "per-cell-comp"]
WIDER = ["hybrid", "multivariate-compression"]


@pytest.fixture
def plans(run):
    for name in WIDER:
        shutil.copy(SAMPLES / f"plan-{name.partition('-')[0]}-v2.mat", f"{name}.mat")
    return {name: cranopt.load_plan(f"{name}.mat") for name in WIDER}


@pytest.mark.parametrize("name", WIDER)
def test_evaluate_prices_a_plan_and_its_bare_arrays_alike(run, plans, name):
    plan = plans[name]
    fields = "beamformers", "quantization_w", "quantization_covariance_w", "shared_links"
    np.savez("bare.npz", **{f: v for f in fields if (v := getattr(plan, f)) is not None})
    rates = ",".join(map(str, plan.target_mbps))
    for beams in (f"{name}.mat", f"bare.npz --rate {rates}"):
        status, out, _ = run(f"evaluate {name}.mat {beams} --json")
        report = json.loads(out)
        assert (status, report["strategy"]) == (0, name)
        assert report["backhaul_mbps"] == pytest.approx(plan.backhaul_mbps)
    status, _, error = run(f"evaluate {name}.mat {name}.mat --strategy compression")
    assert status == 2 and f"'{name}' does" in error


def test_evaluate_keeps_the_routes_that_it_is_given(run, plans):
    plan = plans["hybrid"]
    np.savez("all.npz", W=plan.beamformers, shared_links=plan.clusters)
    report = json.loads(run("evaluate hybrid.mat all.npz --rate 1 --json")[1])
    assert report["backhaul_mbps"] == plan.clusters.sum(0).tolist()
    assert report["shared_links"] == report["clusters"]
    np.savez("turned.npz", W=plan.beamformers, shared_links=plan.clusters.T)
    assert "(users, stations) = (3, 4)" in run("evaluate hybrid.mat turned.npz --rate 1")[2]


def test_the_summary_and_json_give_the_routes(run):
    line = "solve net.npz --rate 40 --strategy hybrid --method mm"
    record = json.loads(run(f"{line} --json")[1])
    shared, links = (sum(map(len, record[name])) for name in ("shared_links", "clusters"))
    assert 0 < shared < links
    assert f"{shared} shared, {links - shared} compressed" in run(line)[1]


def test_the_summary_explains_the_bound(run):
    out = run("solve net.npz --rate 40 --method mm -o plan.npz")[1]
    plan = cranopt.load_plan("plan.npz")
    promised = float(re.search(r"a better one saves at most (\S+)%", out)[1])
    assert 0 <= promised - 100 * (1 - plan.lower_bound_w / plan.total_power_w) < 0.1


@pytest.mark.parametrize(
    ("flags", "names"),
    [("", FOUR), ("--strategies all", FOUR + WIDER), ("--strategies hybrid", ["hybrid"])],
)
def test_compare_runs_what_is_asked(run, flags, names):
    lines = run(f"compare net.npz --rate 10 --method mm --max-iterations 5 {flags}")[1].splitlines()
    rows = lines[1 : len(names) + 1]
    assert [row.split()[0] for row in rows] == names
    assert {len(row) for row in rows} == {len(lines[0])}
    assert not any(line.startswith(("hybrid", "multi")) for line in lines[len(names) + 1 :])


def test_compare_all_says_what_it_leaves_out(run):
    run("scenario hexagonal --rings 0 --antennas 8 --mean-gains -o gains.npz")
    out = run("compare gains.npz --rate 5 --method mm --strategies all")[1]
    assert all(f"{name}: left out, as it is not built for a network from" in out for name in WIDER)


@pytest.mark.slow
def test_the_papers_study_takes_other_strategies(run, monkeypatch):
    monkeypatch.setattr("cranopt.plots.canvas.save", lambda *_: None)  # drawn, but not rendered
    line = "study paper --drops 1 --users-per-cell 1 --rate 20 --workers 1 -o out --strategies"
    assert run(f"{line} hybrid multivariate-compression")[0] == 0
    assert pd.read_csv("out/results.csv")["strategy"].tolist() == WIDER
    assert run(f"{line} hybrid,multivariate-compression")[0] == 0  # the same study, so it resumes
    status, _, error = run(f"{line} all")
    assert status == 2 and f"now {FOUR + WIDER}" in error
