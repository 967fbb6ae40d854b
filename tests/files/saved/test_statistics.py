"""Files of networks with channel error, mean gains or moments from samples."""

import logging
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from cranopt import InputError, Network, load_network, load_plan, save_network, save_plan

SAMPLES = Path(__file__).parents[2] / "samples"
GAIN = np.arange(1, 7).reshape(3, 2) * 1e-9
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])
kinds = pytest.mark.parametrize("kind", ["error", "gains", "samples"])


@pytest.fixture
def written(tmp_path):
    def write(suffix=".npz", **variables):
        path, kept = tmp_path / f"n{suffix}", {n: v for n, v in variables.items() if v is not None}
        np.savez(path, **kept) if suffix == ".npz" else scipy.io.savemat(path, kept)
        return path

    return write


def as_matlab_saves(path):
    variables = {n: v for n, v in scipy.io.loadmat(path).items() if not n.startswith("__")}
    scipy.io.savemat(
        path, {n: v[..., 0] if v.shape[2:] == (1,) else v for n, v in variables.items()}
    )


@suffixes
@kinds
@pytest.mark.parametrize("size", [(2, (3, 4)), (1, (3,)), (1, (3, 3, 4)), (3, (3,))])
def test_networks_and_plans_come_back_whole(
    tmp_path, suffix, kind, size, make_fading_network, make_plan, assert_same
):
    plan = make_plan(network := make_fading_network(kind, *size))
    save_network(network, network_file := tmp_path / f"n{suffix}")
    save_plan(plan, plan_file := tmp_path / f"p{suffix}")
    for file in (network_file, plan_file):
        if suffix == ".mat":
            as_matlab_saves(file)
        assert_same(load_network(file), network)
    assert_same(load_plan(plan_file), plan)


def test_a_variance_gets_back_the_axis_that_matlab_drops(
    tmp_path, make_fading_network, assert_same
):
    save_network(network := make_fading_network("error", 2, (1,), 2), tmp_path / "n.mat")
    as_matlab_saves(tmp_path / "n.mat")
    assert_same(load_network(tmp_path / "n.mat"), network)


@suffixes
def test_saved_samples_still_open(suffix, make_fading_network, make_plan, assert_same):
    for kind in ("error", "gains", "samples"):
        assert_same(load_network(SAMPLES / f"network-{kind}-v2{suffix}"), make_fading_network(kind))
    plan = load_plan(SAMPLES / f"plan-gains-v2{suffix}")
    assert_same(plan, make_plan(make_fading_network("gains")))


@kinds
def test_a_file_cut_anywhere_is_refused(tmp_path, kind):
    whole = (SAMPLES / f"network-{kind}-v2.mat").read_bytes()
    ends = [128]
    while ends[-1] < len(whole):  # between two variables, what is left is a valid .mat file
        ends.append(ends[-1] + 8 + int.from_bytes(whole[ends[-1] + 4 :][:4], "little"))
    for end in [*ends[1:-1], len(whole) // 2, len(whole) - 1]:
        (tmp_path / "cut.mat").write_bytes(whole[:end])
        with pytest.raises(InputError, match="cut short"):
            load_network(tmp_path / "cut.mat")


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("gains", {"gain": None}, "mean gains, but no gain"),
        ("gains", {"pilot_index": None}, "no pilot_index"),
        ("gains", {"antennas": None}, "no antennas"),
        ("gains", {"pilot_index": [0, 2]}, "one of the 2 pilots"),
        ("gains", {"precoder": 1}, "one piece of text"),
        ("gains", {"error_variance": 1.0}, "takes no error_variance"),
        ("samples", {"sample_mean": None}, "no sample_mean"),
        ("samples", {"sample_variance": np.ones((2, 2))}, "both must be"),
        ("samples", {"data_share": np.array([{}])}, "pickled"),
        ("error", {"error_variance": np.ones((7, 2))}, "shape of channel"),
        ("error", {"error_variance": -1}, "0 or more"),
    ],
)
def test_an_altered_file_is_refused(written, kind, change, message):
    with pytest.raises(InputError, match=message):
        load_network(written(**dict(np.load(SAMPLES / f"network-{kind}-v2.npz")) | change))


@pytest.mark.parametrize(("kind", "message"), [("gains", "gain"), ("samples", "sample_mean")])
def test_sizes_are_checked_before_values_are_read(kind, message, monkeypatch):
    monkeypatch.setattr("cranopt.files.saved.records.MAX_CHANNEL_ENTRIES", 3)
    with pytest.raises(InputError, match=rf"{message} \(.* past the limit of 3"):
        load_network(SAMPLES / f"network-{kind}-v2.npz")


@suffixes
def test_a_variance_is_cut_and_turned_with_its_channel(written, suffix):
    drops = np.arange(1, 25).reshape(4, 3, 2) * (1 + 1j)
    path = written(suffix, H=drops, Error_Variance=drops.real / 8)
    network = load_network(path, slice=":,[2,0],1", antennas_first=True, conjugate=True, noise_w=1)
    np.testing.assert_array_equal(network.error_variance, drops.real[:, [2, 0], 1].T / 8)
    np.testing.assert_array_equal(network.error_variance, network.channel.real / 8)
    network = load_network(written(suffix, channel=drops, error_variance=0.5, noise_w=1))
    np.testing.assert_array_equal(network.error_variance, np.full(drops.shape, 0.5))


def test_nothing_stays_out_of_step_with_a_saved_channel(written, make_fading_network, caplog):
    path, saved = SAMPLES / "network-error-v2.npz", make_fading_network("error")
    with caplog.at_level(logging.INFO, "cranopt"):
        swapped = load_network(path, slice="[1,0],:")
    np.testing.assert_array_equal(swapped.error_variance, saved.error_variance[::-1])
    assert swapped.mean_gain is None and "not used: mean_gain" in caplog.text
    assert load_network(path, antennas=[4, 3]).mean_gain is None
    assert load_network(path, antennas=[3, 4], conjugate=True).mean_gain is not None
    assert load_network(path, error_variance=None).error_variance is None
    other = load_network(written(**np.load(path), truth=saved.channel), variable="truth")
    assert other.error_variance is other.mean_gain is None


@suffixes
@pytest.mark.parametrize(
    "settings",
    [
        {"pilots": 2},
        {"precoder": "ZF", "antennas": [4, 8]},
        {"pilots": [0, 1, 0], "pilot_power_w": 0.01, "coherence_length": 20, "max_power_w": 3},
    ],
)
def test_a_file_keyed_like_from_gains_holds_mean_gains(written, suffix, settings, assert_same):
    wanted = Network.from_gains(GAIN, noise_w=1e-11, **settings)
    assert_same(load_network(written(suffix, gain=GAIN, noise_w=1e-11, **settings)), wanted)
    path = written(suffix, Gain=np.dstack([GAIN.T, 0 * GAIN.T]), **settings)
    assert_same(load_network(path, slice=":,:,0", antennas_first=True, noise_w=1e-11), wanted)


def test_matlabs_scalar_is_a_count_of_pilots_even_for_one_user(written):
    path = written(".mat", gain=GAIN[:1], pilots=4, noise_w=1)
    assert load_network(path).statistics.pilot_count == 4


def test_pilots_counted_from_one_get_a_notice(written, caplog):
    with caplog.at_level(logging.INFO, "cranopt"):
        load_network(written(gain=GAIN, pilots=[1, 2, 1], noise_w=1))
    assert "pilots count from 0" in caplog.text and "antennas = 1" in caplog.text


@pytest.mark.parametrize(
    "variables",
    [
        {"gain": GAIN},
        {"gain": GAIN, "precoder": np.ones(2)},
        {"H": GAIN, "gain": 15, "pilots": 2},
        {"H": GAIN, "mean_gain": 3.0, "statistics": 1},
    ],
)
def test_other_files_still_hold_a_channel(written, variables):
    network = load_network(written(**variables), noise_w=1)
    np.testing.assert_array_equal(network.channel, GAIN)
    assert network.statistics is network.mean_gain is None


def test_overrides_reach_the_statistics(written, assert_same):
    settings, changes = {"precoder": "zf"}, {"antennas": 8, "noise_w": 1e-9}
    path = written(gain=GAIN, antennas=2, noise_w=1, **settings)
    assert_same(load_network(path, **changes), Network.from_gains(GAIN, **settings, **changes))
    save_network(Network.from_gains(GAIN, 2, noise_w=1), path)
    wanted = Network.from_gains(GAIN, **changes).with_strongest(1)
    assert_same(load_network(path, cluster_size=1, **changes), wanted)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("gains", {"slice": "[1,0],:"}, "--slice does not apply"),
        ("gains", {"antennas_first": True}, "--antennas-first does not apply"),
        ("samples", {"conjugate": True}, "--conjugate does not apply"),
        ("samples", {"antennas": 8}, "leave out antennas"),
        (None, {"conjugate": True}, "--conjugate does not apply"),
        (None, {"receive_axis": True}, "--receive-axis does not apply"),
        (None, {}, "no noise power"),
    ],
)
def test_options_that_do_not_apply_are_refused(written, kind, options, message):
    path = SAMPLES / f"network-{kind}-v2.npz" if kind else written(gain=GAIN, pilots=2)
    with pytest.raises(InputError, match=message):
        load_network(path, **options)
