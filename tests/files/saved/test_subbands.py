"""Files of networks, plans and beams with subbands."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from cranopt import InputError, Network, load_network, load_plan, save_network, save_plan
from cranopt.files import save_tables
from cranopt.files.foreign.beams import Choice, read_beams
from cranopt.files.foreign.containers.variable import Variable

SAMPLES = Path(__file__).parents[2] / "samples"
FOUR = np.arange(1, 121).reshape(2, 3, 4, 5) * (1 + 1j)
THREE, TWO = FOUR[:, 0], FOUR[:, 0, :, 0]
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])
sizes = pytest.mark.parametrize(
    "size",
    [
        (3, 2, (1, 2)),
        (1, 2, (1, 2)),
        (2, 2, (1,)),
        (1, 1, (1,)),
        (2, 2, (1, 1), 2),
        (1, 2, (1,), 2),
        (1, 2, (1, 2), 2),
        (1, 1, (1,), 1),
    ],
)


def repeated(flat, subbands):
    return np.stack([flat] * subbands, -1)


@pytest.fixture
def written(tmp_path):
    def write(**variables):
        np.savez(tmp_path / "h.npz", **variables)
        return tmp_path / "h.npz"

    return write


@suffixes
@sizes
def test_networks_and_plans_come_back_whole(
    tmp_path, suffix, size, make_banded_network, make_plan, assert_same
):
    network, path = make_banded_network(*size), tmp_path / f"a{suffix}"
    save_network(network, path)
    assert_same(load_network(path), network)
    for found in (True, False):
        save_plan(make_plan(network, found), path)
        assert_same(load_plan(path), make_plan(network, found))


@sizes
def test_axes_that_matlab_drops_come_back(
    tmp_path, size, make_banded_network, make_plan, assert_same
):
    plan, path = make_plan(make_banded_network(*size)), tmp_path / "p.mat"
    save_plan(plan, path)
    workspace = {n: v for n, v in scipy.io.loadmat(path).items() if not n.startswith("__")}
    for name in workspace:
        while workspace[name].ndim > 2 and workspace[name].shape[-1] == 1:
            workspace[name] = workspace[name][..., 0]
    scipy.io.savemat(path, workspace)
    assert_same(load_plan(path), plan)


@suffixes
def test_saved_samples_still_open(suffix, make_banded_network, make_plan, assert_same):
    network = make_banded_network(4, 2, (1, 2), 2)
    assert_same(load_network(SAMPLES / f"network-subbands-v2{suffix}"), network)
    assert_same(load_plan(SAMPLES / f"plan-subbands-v2{suffix}"), make_plan(network))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"network_subbands": 3}, "is not its 3 subbands"),
        ({"subband_rates_mbps": None}, "no subband_rates_mbps"),
        ({"beamformers": np.ones((3, 2))}, r"needs \(3, 2, 4\)"),
    ],
)
def test_an_altered_plan_is_refused(written, change, message):
    values = dict(np.load(SAMPLES / "plan-subbands-v2.npz")) | change
    with pytest.raises(InputError, match=message):
        load_plan(written(**{k: v for k, v in values.items() if v is not None}))


@pytest.mark.parametrize(
    ("variables", "options", "wanted"),
    [
        ({"H": TWO}, {"subbands": 4}, repeated(TWO, 4)),
        ({"H": THREE}, {"subbands": 5}, THREE),
        ({"H": THREE}, {"subbands": 5, "receive_axis": True}, repeated(THREE, 5)),
        ({"H": THREE}, {"subbands": 5, "antennas_first": True}, THREE.swapaxes(0, 1)),
        ({"H": THREE}, {"subbands": 3, "slice": ":,:,::2"}, THREE[..., ::2]),
        ({"H": THREE}, {"subbands": 5, "slice": ":,:,1"}, repeated(THREE[..., 1], 5)),
        ({"H": FOUR}, {"subbands": 5, "receive_axis": True}, FOUR),
        ({"H": FOUR}, {"subbands": 4, "slice": "...,2"}, FOUR[..., 2]),
        (
            {"H": FOUR},
            {"subbands": 5, "receive_axis": True, "antennas_first": True},
            FOUR.swapaxes(0, 2),
        ),
        ({"H": THREE, "Subbands": 5}, {}, THREE),
        ({"H": THREE, "subbands": 5}, {"subbands": 1}, THREE[..., 2:3]),
        ({"H": THREE, "subbands": 5}, {"slice": "1,:,1:3"}, THREE[1:, :, 1:3]),
        ({"H": THREE, "subbands": 2}, {"subbands": 5}, THREE),
        ({"channel": TWO, "subbands": 3}, {}, repeated(TWO, 3)),
        ({"channel": TWO, "subbands": 3, "format_version": 2}, {}, repeated(TWO, 3)),
        ({"channel": THREE}, {"subbands": 5}, THREE),
        ({"channel": THREE}, {"subbands": 2, "receive_axis": True}, repeated(THREE, 2)),
        ({"channel": THREE, "subbands": 5}, {}, THREE),
        ({"channel": FOUR, "subbands": 5}, {}, FOUR),
        ({"channel": FOUR}, {"subbands": 5}, FOUR),
    ],
)
def test_readings(written, variables, options, wanted):
    channel = variables.get("H", variables.get("channel"))
    network = load_network(written(noise_w=1, error_variance=channel.real, **variables), **options)
    assert_array_equal(network.channel, wanted, strict=True)
    assert_array_equal(network.error_variance, wanted.real)
    assert network.subbands == wanted.shape[-1]


@pytest.mark.parametrize(
    ("variables", "options", "said"),
    [
        ({"H": THREE, "subbands": 5}, {"slice": ":,:,0"}, r"as \(users, transmit antennas\)"),
        ({"H": TWO, "subbands": [1e9, 2e9]}, {}, "not used: subbands"),
        ({"H": TWO, "channel": THREE, "subbands": 5}, {"variable": "H"}, "subbands, which belongs"),
        ({"channel": THREE}, {}, "if its last axis is subbands, give --subbands 5"),
    ],
)
def test_what_stays_flat(written, caplog, variables, options, said):
    with caplog.at_level("INFO", "cranopt"):
        assert load_network(written(noise_w=1, **variables), **options).subbands is None
    assert re.search(said, caplog.text)


def test_a_slice_that_leaves_no_axis_for_subbands_gets_a_note(written, caplog):
    with caplog.at_level("INFO", "cranopt"):
        load_network(written(H=THREE), noise_w=1, slice="0,:,:", subbands=5)
    assert "not taken for the 5 subbands" in caplog.text and "0:1 keeps" in caplog.text


def test_a_variance_without_subbands_holds_in_each(written):
    path = written(channel=THREE, subbands=5, noise_w=1, error_variance=TWO.real)
    assert_array_equal(load_network(path).error_variance, repeated(TWO.real, 5))


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"H": THREE}, {"subbands": 4}, "the last is not 4 subbands"),
        ({"H": FOUR}, {"subbands": 5}, "--receive-axis --subbands 5"),
        ({"channel": THREE}, {"subbands": 2}, "say what they are"),
        ({"channel": THREE, "subbands": 2}, {}, "say what they are"),
        ({"channel": THREE, "subbands": 5}, {"receive_axis": True}, "2 axes besides its subbands"),
        ({"H": TWO}, {"subbands": 0}, "subbands is 0"),
        ({"H": TWO, "subbands": 2.5}, {}, "subbands is 2.5"),
        ({"H": TWO, "subbands": 10**12}, {}, "past the limit of 1024"),
        ({"gain": TWO.real, "pilots": 2}, {"subbands": 2}, "--subbands does not apply"),
    ],
)
def test_refusals(written, variables, options, message):
    with pytest.raises(InputError, match=message):
        load_network(written(noise_w=1, **variables), **options)


def test_the_axes_of_a_saved_network_are_never_renamed(tmp_path):
    save_network(Network(THREE, noise_w=1), path := tmp_path / "n.npz")
    assert_array_equal(load_network(path, subbands=5).channel, repeated(THREE, 5))
    with pytest.raises(InputError, match="--receive-axis") as refusal:
        load_network(path, subbands=5, slice="0:1,:,:")
    assert "--subbands" not in str(refusal.value)


def test_a_saved_networks_subbands_are_picked_or_sliced(caplog):
    path = SAMPLES / "network-subbands-v2.mat"
    full = load_network(path)
    with caplog.at_level("INFO", "cranopt"):
        picked = load_network(path, subbands=2)
    assert (
        "2 users with 2 antennas each, 2 stations, 3 transmit antennas, 2 subbands" in caplog.text
    )
    assert "picked 2 of its 4 subbands" in caplog.text
    for network in (picked, load_network(path, slice="...,1::2", receive_axis=True)):
        for name in ("channel", "error_variance", "combiners"):
            assert_array_equal(getattr(network, name), getattr(full, name)[..., 1::2])


def test_a_coarse_grid_has_the_candidates_of_the_full_one(written):
    path = written(channel=[[[9, 1, 9], [2, 2, 2]]], subbands=3, noise_w=1)
    assert load_network(path, subbands=1, cluster_size=1).candidates.tolist() == [[True, False]]


@pytest.mark.parametrize(
    ("shape", "subbands"), [((1, 1, 2000), 2000), ((200, 200), 1000), ((200, 200, 1000), 1000)]
)
def test_sizes_are_refused_before_the_values_are_read(tmp_path, monkeypatch, shape, subbands):
    np.lib.format.open_memmap(tmp_path / "h.npy", "w+", "i1", shape)
    monkeypatch.setattr(Variable, "read", lambda self: pytest.fail(f"read {self}"))
    with pytest.raises(InputError, match="past the limit"):
        load_network(tmp_path / "h.npy", noise_w=1, subbands=subbands)


def test_the_table_of_the_split(tmp_path, make_banded_network, make_network, make_plan):
    network, path = make_banded_network(3), tmp_path / "s.csv"
    save_tables(make_plan(network), subbands=path)
    table = pd.read_csv(path, dtype={"name": str})
    assert list(table) == ["user", "name", "subband_0_mbps", "subband_1_mbps", "subband_2_mbps"]
    assert table.iloc[1].tolist() == [1, "007", 0.75, 1, 1.25]
    save_tables(make_plan(network, False), subbands=path)
    assert pd.read_csv(path)["subband_2_mbps"].isna().all()
    with pytest.raises(InputError, match="has no subbands"):
        save_tables(make_plan(make_network()), subbands=path)
    with pytest.raises(InputError, match="users and subbands both name"):
        save_tables(make_plan(network), users=path, subbands=path)


W = THREE.swapaxes(0, 1)


def test_bare_beams_carry_subbands(written):
    network = Network(THREE, subbands=5, noise_w=1)
    beams = read_beams(written(W=W, quantization_w=W[:, 0].real), network, Choice())
    assert_array_equal(beams.beamformers, W)
    assert_array_equal(beams.quantization_w, W[:, 0].real)


@pytest.mark.parametrize(
    ("variables", "subbands", "message"),
    [
        ({"W": W}, None, "--subbands 5 .* --beams-slice"),
        ({"W": W}, 4, "has only 4"),
        ({"W": THREE}, 5, "put its axes in that order"),
        ({"W": W, "quantization_w": W[:, 0].real.T}, 5, r"subbands\) = \(4, 5\)"),
    ],
)
def test_beams_that_do_not_fit_the_band(written, variables, subbands, message):
    with pytest.raises(InputError, match=message):
        read_beams(written(**variables), Network(TWO, subbands=subbands, noise_w=1), Choice())
