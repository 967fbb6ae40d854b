import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from cranopt import InputError, Network, load_network, save_network

LOSS = np.array([[91.0, 117, 124, 133], [120, 99, 113, 127], [129, 122, 110, 96]])
GAIN = 10 ** (-LOSS / 10)
BLOCKED = np.eye(3, 4, dtype=bool)[::-1]
NOISE = np.random.default_rng(0).normal(size=(3, 4))


@pytest.fixture
def load(tmp_path, caplog):
    caplog.set_level("INFO", "cranopt")

    def load(array, name="A", noise_w=1e-12, beside=None, **options):
        if name.endswith(".csv"):
            np.savetxt(path := tmp_path / name, array, "%.17g", ",")
        else:
            scipy.io.savemat(path := tmp_path / "x.mat", {name: array, **(beside or {})})
        return load_network(path, noise_w=noise_w, **options)

    return load


@pytest.mark.parametrize("name", ["A", "a.csv"])
@pytest.mark.parametrize(
    ("values", "array"), [("power", GAIN), ("gain-db", -LOSS), ("loss-db", LOSS)]
)
def test_mean_gains_are_planned_as_such(load, name, values, array):
    settings = {"antennas": 8, "pilots": 2, "precoder": "zf", "coherence_length": 50}
    network = load(array.T, name, values=values, axes="station,user", **settings)
    wanted = Network.from_gains(GAIN, noise_w=1e-12, **settings)
    assert_allclose(network.channel, wanted.channel)
    assert (str(network), network.data_bandwidth_hz) == (str(wanted), 9.6e6)


@pytest.mark.parametrize("name", ["A", "a.csv"])
@pytest.mark.parametrize("mark", [0, np.inf, np.nan])
@pytest.mark.parametrize(("values", "sign"), [("gain-db", -1), ("loss-db", 1)])
def test_blocked_links(load, caplog, name, mark, values, sign):
    network = load(sign * np.where(BLOCKED, mark, LOSS), name, values=values)
    assert_allclose(network.statistics.gain, GAIN * ~BLOCKED)
    assert "3 blocked links" in caplog.text


def test_zeros_among_gains_over_the_noise(load, caplog):
    rounded = load(96 - LOSS, noise_w=1e-3, values="gain-db")
    assert rounded.statistics.gain[2, 3] == 1 and "1 link of 0 dB" in caplog.text
    masked = load((110 - LOSS + NOISE) * ~BLOCKED, noise_w=1e-3, values="gain-db")
    assert_array_equal(masked.statistics.gain == 0, BLOCKED)
    with pytest.raises(InputError, match="could be 0 dB or blocked"):
        load((75 - LOSS) * ~BLOCKED, noise_w=1e-3, values="gain-db")


@pytest.mark.parametrize(
    ("array", "name", "noise_w"),
    [
        (-LOSS * ~BLOCKED, "a.csv", 1e-12),
        (np.where(BLOCKED, -999, -LOSS), "A", 1),
        (np.where(BLOCKED, -np.inf, -LOSS), "A", 1),
        (np.where(BLOCKED, np.nan, LOSS), "a.csv", 1),
        (LOSS * ~BLOCKED, "A", 1),
        (LOSS - 60, "A", 1e-12),
        (96 - LOSS, "A", 1e-3),
        (114 - LOSS, "gainOverNoisedB", 1e-3),
        (114 - LOSS, "snr_db.csv", 1),
    ],
)
def test_decibels_are_not_taken_for_amplitudes(load, array, name, noise_w):
    with pytest.raises(InputError, match="--values gain-db"):
        load(array, name, noise_w)


@pytest.mark.parametrize(
    ("array", "name", "options"),
    [
        (1e-6 * NOISE, "pathloss", {}),
        (30 * NOISE, "H_10dB", {"noise_w": 1}),
        (30 * abs(NOISE), "feedback.csv", {"noise_w": 1}),
        (LOSS, "gain_db", {"values": "amplitude"}),
    ],
)
def test_real_amplitudes_still_load(load, array, name, options):
    assert_array_equal(load(array, name, **options).channel, array)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (LOSS, {"values": "gain-db"}, r"\+133.0 dB.*--values loss-db"),
        (-LOSS, {"values": "loss-db"}, "more than is sent"),
        (-LOSS, {"values": "power"}, "decibels take"),
        (GAIN, {"values": "gain-db"}, "--values power"),
        (np.where(BLOCKED, np.inf, -LOSS), {"values": "gain-db", "name": "a.csv"}, "is -inf"),
        (80 - LOSS, {"values": "gain-db", "name": "gainOverNoisedB"}, "--noise-w 0.001"),
        (GAIN * 1j, {"values": "power"}, "is complex"),
        (GAIN, {"values": "db"}, "unknown kind of values"),
        (GAIN, {"values": "power", "subbands": 2}, "--subbands does not apply"),
        (GAIN, {"values": "power", "axes": "user,subband"}, "only the --axes user and station"),
        (GAIN, {"pilots": 2}, "--pilots applies only to mean gains"),
    ],
)
def test_values_that_cannot_be_what_is_said(load, array, options, message):
    with pytest.raises(InputError, match=message):
        load(array, **options)


def test_gains_are_found_in_a_workspace(load):
    beside = {"H": NOISE * 1j, "distances": LOSS, "pilots": 2, "antennas": 4, "error_variance": 1}
    network = load(GAIN, "beta", beside=beside, values="power", precoder="zf")
    assert_array_equal(network.statistics.gain, GAIN)
    assert "16 antennas, 10 MHz, from mean gains (zf, 2 pilots)" in str(network)


@pytest.mark.parametrize("titles", [None, [1, 2, 3, 4], [f"AP{n} (dB)" for n in range(4)]])
@pytest.mark.parametrize("index", [False, True])
def test_labels_around_whole_decibels(tmp_path, titles, index):
    pd.DataFrame(LOSS.astype(int), columns=titles).to_csv(tmp_path / "a.csv", index=index)
    network = load_network(tmp_path / "a.csv", values="loss-db", noise_w=1e-12)
    assert_allclose(network.statistics.gain, GAIN)


@pytest.mark.parametrize(("cell", "message"), [("", "header or gains"), ("#REF!", "holds '#REF!'")])
def test_a_gap_in_a_table_is_not_passed_over(tmp_path, cell, message):
    (tmp_path / "a.csv").write_text(f"{cell},117,124\n120,99,113\n129,122,110\n")
    with pytest.raises(InputError, match=message):
        load_network(tmp_path / "a.csv", values="loss-db", noise_w=1e-12)


def test_saved_gains_take_other_pilots_but_no_other_unit(tmp_path):
    save_network(Network.from_gains(GAIN, 8, noise_w=1e-12, pilots=2), path := tmp_path / "n.mat")
    assert "(zf, 2 pilots)" in str(load_network(path, precoder="zf"))
    assert "32 antennas, 10 MHz, from mean gains (mr, 3 pilots)" in str(
        load_network(path, pilots=3)
    )
    with pytest.raises(InputError, match="--values does not apply"):
        load_network(path, values="gain-db")
