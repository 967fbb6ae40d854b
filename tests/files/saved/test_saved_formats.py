import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

from cranopt import InputError, Network, load_network, load_plan, save_network, save_plan
from cranopt.files import save_tables
from cranopt.files.saved.records import check_record_path

SAMPLES = Path(__file__).parents[2] / "samples"
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])
sizes = pytest.mark.parametrize(
    "size", [(2, (1, 2)), (1, (1,)), (1, (1, 1, 1)), (3, (1,)), (2, (1,), 2), (2, (2, 1), 1)]
)


@suffixes
@sizes
def test_a_network_comes_back_whole(tmp_path, suffix, size, make_network, assert_same):
    save_network(make_network(*size), tmp_path / f"n{suffix}", 20)
    assert_same(load_network(tmp_path / f"n{suffix}"), make_network(*size))


@suffixes
def test_fields_that_are_none_stay_none(tmp_path, suffix, channel, assert_same):
    save_network(Network(channel, noise_w=1), tmp_path / f"n{suffix.upper()}")
    assert_same(load_network(tmp_path / f"n{suffix.upper()}"), Network(channel, noise_w=1))


@suffixes
@sizes
@pytest.mark.parametrize("found", [True, False])
def test_a_plan_comes_back_whole(
    tmp_path, suffix, size, found, make_network, make_plan, assert_same
):
    plan = make_plan(make_network(*size), found)
    save_plan(plan, tmp_path / f"p{suffix}")
    assert_same(load_plan(tmp_path / f"p{suffix}"), plan)
    assert_same(load_network(tmp_path / f"p{suffix}"), plan.network)


@sizes
def test_a_plan_survives_being_saved_again_by_matlab(
    tmp_path, size, make_network, make_plan, assert_same, save_v73
):
    plan = make_plan(make_network(*size))
    save_plan(plan, tmp_path / "p.mat")
    workspace = {}
    for name, value in scipy.io.loadmat(tmp_path / "p.mat").items():
        if name.startswith("__"):
            continue
        if value.dtype.kind == "O":
            workspace[name] = ["".join(item) for item in value.ravel()]
        elif value.dtype.kind == "U":
            workspace[name] = "".join(value)
        else:
            workspace[name] = value[..., 0] if value.shape[2:] == (1,) else value
    save_v73(tmp_path / "again.mat", workspace)
    assert_same(load_plan(tmp_path / "again.mat"), plan)


@suffixes
def test_files_of_version_1_still_open(suffix, make_network, make_plan, assert_same):
    assert_same(load_network(SAMPLES / f"network-v1{suffix}"), make_network())
    assert_same(load_plan(SAMPLES / f"plan-v1{suffix}"), make_plan(make_network()))
    assert_same(load_plan(SAMPLES / f"infeasible-v1{suffix}"), make_plan(make_network(), False))


@pytest.mark.parametrize(("suffix", "load"), [(".npz", np.load), (".mat", scipy.io.loadmat)])
def test_other_tools_find_the_fields_by_name(tmp_path, suffix, load, make_network, make_plan):
    plan = make_plan(make_network())
    save_plan(plan, tmp_path / f"p{suffix}")
    saved = dict(load(tmp_path / f"p{suffix}"))
    assert (saved["status"].item(), saved["total_power_w"].item()) == ("feasible", 10.5)
    assert saved["format_version"].item() == 4
    np.testing.assert_array_equal(saved["beamformers"], plan.beamformers)
    np.testing.assert_array_equal(saved["network_channel"], plan.network.channel)


@suffixes
def test_a_file_of_arguments_needs_no_version(tmp_path, suffix, channel):
    case = {"channel": channel, "antennas": [2, 2], "noise_w": [1.0, 2, 3], "rate_mbps": 20}
    case |= {"bandwidth_hz": np.array(5e6), "candidates": np.tri(3, 2, dtype=bool)}
    case |= {"Max_Power_W": 3, "station_names": np.array(["a", "bcd"]), "user_cells": []}
    path = tmp_path / f"n{suffix}"
    np.savez(path, **case) if suffix == ".npz" else scipy.io.savemat(path, case)
    network = load_network(path)
    np.testing.assert_array_equal(network.channel, channel)
    np.testing.assert_array_equal(network.candidates, case["candidates"])
    assert (network.bandwidth_hz, network.noise_w.tolist()) == (5e6, [1, 2, 3])
    assert (network.max_power_w.tolist(), network.station_names) == ([3, 3], ("a", "bcd"))


@pytest.mark.parametrize(
    ("sample", "change", "message"),
    [
        ("network", {"format_version": 5}, "version 5, newer than .* upgrade"),
        ("plan", {"format_version": 5}, "version 5, newer than .* upgrade"),
        ("plan", {"format_version": "one"}, "format_version must hold"),
        ("plan", {"format_version": None}, "no format_version"),
        ("plan", {"status": "great"}, "unknown status"),
        ("plan", {"strategy": None}, "no strategy"),
        ("plan", {"beamformers": None}, "no beamformers"),
        ("plan", {"load_power_w": None}, "no load_power_w"),
        ("plan", {"network_noise_w": None}, "no network_noise_w"),
        ("plan", {"beamformers": np.ones((2, 3))}, r"needs \(3, 2\)"),
        ("plan", {"versions": "[1"}, "JSON object"),
        ("plan", {"rejected_users": [0.5]}, "must be whole"),
        ("network", {"channel": None}, "no channel"),
        ("network", {"noise_w": [-1, 1]}, r"bad.npz: noise_w\[0\]"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, sample, change, message):
    values = dict(np.load(SAMPLES / f"{sample}-v1.npz")) | change
    np.savez(tmp_path / "bad.npz", **{k: v for k, v in values.items() if v is not None})
    with pytest.raises(InputError, match=message):
        (load_plan if sample == "plan" else load_network)(tmp_path / "bad.npz")


def test_mixed_up_arguments_are_refused(tmp_path, make_network):
    with pytest.raises(InputError, match="not a saved plan"):
        load_plan(SAMPLES / "network-v1.npz")
    with pytest.raises(InputError, match="takes a Plan first"):
        save_plan(make_network(), tmp_path / "p.npz")
    with pytest.raises(InputError, match="rate_mbps has shape"):
        save_network(make_network(), tmp_path / "n.npz", [1, 2, 3])
    with pytest.raises(InputError, match=r"\.npz or \.mat"):
        check_record_path(tmp_path / "p.json", "plan")
    with pytest.raises(InputError, match="does not exist"):
        check_record_path(tmp_path / "absent" / "p.npz", "plan")
    check_record_path(tmp_path / "p.mat", "plan")
    assert not list(tmp_path.iterdir())


def test_loading_takes_no_heavy_import():
    code = (
        "import sys, cranopt.cli.inputs; [cranopt.load_network(name) for name in sys.argv[1:]];"
        "print({'scipy.io', 'h5py', 'pandas'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, *SAMPLES.glob("network-v1.*")]
    assert subprocess.check_output(command, text=True).strip() == "set()"


@pytest.mark.parametrize("found", [True, False])
def test_tables(tmp_path, found, make_network, make_plan):
    paths = {"stations": tmp_path / "s.csv", "users": tmp_path / "u.csv"}
    save_tables(make_plan(make_network(), found), **paths)
    stations, users = (pd.read_csv(p, dtype={"name": str, "stations": str}) for p in paths.values())
    assert stations["name"].tolist() == ["Zürich 塔 📡 ", "'=1+1"]
    assert (users["name"][1], users["target_mbps"].tolist()) == ("007", [10, 11])
    if found:
        assert (stations["users"].tolist(), stations["transmit_w"].tolist()) == ([1, 2], [0, 0.25])
        assert (users["stations"].tolist(), users["sinr_db"].tolist()) == (["0 1", "1"], [20, 20])
    else:
        assert stations["active"].isna().all()
