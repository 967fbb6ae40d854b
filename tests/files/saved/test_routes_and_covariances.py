from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, load_plan, save_plan

SAMPLES = Path(__file__).parents[2] / "samples"
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])
FIELDS = {"hybrid": "shared_links", "multivariate-compression": "quantization_covariance_w"}


@suffixes
@pytest.mark.parametrize("strategy", FIELDS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 1), (2, 3)])
def test_a_plan_comes_back_whole(tmp_path, suffix, strategy, shape, assert_same):
    channel = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    network = cranopt.Network(channel, noise_w=1e-2)
    plan = cranopt.solve(network, 3, strategy=strategy, method="mm")
    assert getattr(plan, FIELDS[strategy]).ndim == 2
    save_plan(plan, tmp_path / f"p{suffix}")
    assert_same(load_plan(tmp_path / f"p{suffix}"), plan)


@suffixes
@pytest.mark.parametrize("name", ["hybrid", "multivariate"])
def test_the_samples_hold_all_that_prices_them(name, suffix):
    plan = load_plan(SAMPLES / f"plan-{name}-v2{suffix}")
    noise = plan.quantization_w if name == "hybrid" else plan.quantization_covariance_w
    given = plan.network, plan.target_mbps, plan.beamformers, noise
    report = cranopt.evaluate(*given, shared_links=plan.shared_links)
    assert report.feasible and report.total_power_w == pytest.approx(plan.total_power_w)


@pytest.mark.parametrize(("strategy", "field"), FIELDS.items())
def test_a_plan_that_lost_or_cut_its_own_field_is_refused(tmp_path, strategy, field):
    plan = load_plan(SAMPLES / f"plan-{strategy.partition('-')[0]}-v2.npz")
    for value, message in ((None, f"has no {field}"), (getattr(plan, field)[1:], "the file needs")):
        save_plan(replace(plan, **{field: value}), tmp_path / "p.npz")
        with pytest.raises(InputError, match=message):
            load_plan(tmp_path / "p.npz")


def test_the_hybrids_tables_say_which_links_are_shared(tmp_path):
    plan = load_plan(SAMPLES / "plan-hybrid-v2.npz")
    shared = np.zeros_like(plan.clusters)
    shared[0, 1] = shared[0, 2] = shared[2, 1] = True
    plan = replace(plan, shared_links=shared, target_mbps=np.array([1.0, 2, 4]))
    paths = {"stations": tmp_path / "s.csv", "users": tmp_path / "u.csv"}
    cranopt.save_tables(plan, **paths)
    stations, users = (pd.read_csv(p, dtype={"shared_stations": str}) for p in paths.values())
    assert stations["shared_users"].tolist() == [0, 2, 1, 0]
    assert stations["shared_mbps"].tolist() == [0, 5, 1, 0]
    assert users["shared_stations"].fillna("").tolist() == ["1 2", "", "1"]
