import argparse

import numpy as np
import pytest

from cranopt import InputError, save_network
from cranopt.cli.inputs import add_network_arguments, read_inputs
from cranopt.scenarios import hexagonal


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parser = argparse.ArgumentParser()
    add_network_arguments(parser)
    return lambda line: read_inputs(parser.parse_args(line.split()))


def test_flags_complete_a_bare_channel(read):
    cube = np.arange(1, 25).reshape(4, 2, 3) * (1 + 1j)
    np.savez("h.npz", A=cube, B=cube)
    network, rates, power = read(
        "h.npz --variable A --slice :,:,2 --antennas-first --conjugate --rate 5,0 --antennas 1,3 "
        "--noise-dbm -90,-80 --max-power-w 2,3 --bandwidth-hz 1e6 --cluster-size 1 "
        "--backhaul-limit-mbps 50,inf --snr-gap-db 2 --quantizer-gap-db 0 --power-model micro"
    )
    np.testing.assert_array_equal(network.channel, cube[:, :, 2].conj().T)
    np.testing.assert_allclose(network.noise_w, [1e-12, 1e-11])
    assert (rates.tolist(), network.max_power_w.tolist()) == ([5, 0], [2, 3])
    assert (network.bandwidth_hz, network.snr_gap_db, network.quantizer_gap_db) == (1e6, 2, 0)
    assert network.backhaul_limit_mbps.tolist() == [50, np.inf]
    assert network.candidates.tolist() == [[False, True]] * 2
    assert power.station.active_w == 56


def test_flags_override_a_network_file_and_leave_the_rest(read):
    save_network(hexagonal(1, max_power_w=7), "n.mat", range(7))
    network, rates, power = read("n.mat")
    assert (rates.tolist(), power, network.candidates.sum()) == (list(range(7)), None, 7 * 14)
    network, rates, _ = read("n.mat --rate 3 --noise-w 1e-9 --cluster-size 20")
    assert (rates.tolist(), network.candidates.sum()) == ([3] * 7, 7 * 20)
    assert (set(network.noise_w), set(network.max_power_w)) == ({1e-9}, {7})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--noise-w 1", "--rate MBPS"),
        ("--rate 1", "--noise-dbm"),
        ("--rate 1,2,3 --noise-w 1", r"--rate has shape \(3,\)"),
        ("--rate -1 --noise-w 1", "--rate is -1"),
        ("--rate 1 --noise-w -94", "dBm"),
        ("--rate 1 --noise-dbm nan", "--noise-dbm"),
        ("--rate 1 --noise-w 1 --antennas 3", "4 columns"),
        ("--rate 1 --noise-w 1 --cluster-size 0", "cluster_size"),
    ],
)
def test_mistakes_are_named(read, flags, message):
    np.save("h.npy", np.ones((2, 4)))
    with pytest.raises(InputError, match=message):
        read(f"h.npy {flags}")


@pytest.mark.parametrize("flags", ["--rate 20Mbps", "--noise-w 1 --noise-dbm 1"])
def test_usage_errors(read, flags):
    with pytest.raises(SystemExit, match="2"):
        read(f"h.npy {flags}")
