"""Channels as Octave, NetCDF, Sionna and drive tests store them."""

import re
import shlex

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import netcdf_file

import cranopt
from cranopt import InputError
from cranopt.cli import main

DEFAULT_FILL = 9.969209968386869e36


def octave_variable(parent, name, kind):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_(kind)
    return group


def octave_matrix(parent, name, matrix):
    stored = np.empty(matrix.T.shape, [("real", float), ("imag", float)])
    stored["real"] = matrix.T.real
    stored["imag"] = matrix.T.imag
    octave_variable(parent, name, "complex matrix")["value"] = stored


def test_octaves_hdf5_keeps_the_axes_that_octave_shows(tmp_path, channel):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        octave_matrix(file, "H", channel)
        octave_variable(file, "noise_w", "scalar")["value"] = 1e-12
        octave_matrix(
            octave_variable(file, "run", "scalar struct").create_group("value"), "G", 2 * channel
        )
        octave_matrix(
            octave_variable(file, "drops", "cell").create_group("value"), "_0", 3 * channel
        )
    for scale, variable in enumerate(["H", "run.G", "drops{1}"], 1):
        network = cranopt.load_network(tmp_path / "h.h5", variable=variable)
        assert np.array_equal(network.channel, scale * channel)
        assert network.noise_w.tolist() == [1e-12] * 3


def test_a_variable_may_be_named_by_its_hdf5_path(tmp_path, channel):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["train/channel"] = 2 * channel
        file["test/channel"] = channel
    for variable in ("test/channel", "/test/channel", "test.channel"):
        network = cranopt.load_network(tmp_path / "h.h5", variable=variable, noise_w=1e-12)
        assert np.array_equal(network.channel, channel)


def write_classic(path, stored, attributes):
    with netcdf_file(path, "w") as file:
        file.createDimension("user", stored.shape[0])
        file.createDimension("antenna", stored.shape[1])
        variable = file.createVariable("H", stored.dtype, ("user", "antenna"))
        variable[:] = stored
        for name, value in attributes.items():
            setattr(variable, name, value)


def write_netcdf4(path, stored, attributes):
    with h5py.File(path, "w") as file:
        file["H"] = stored
        file["H"].attrs.update(attributes)


@pytest.mark.parametrize("write", [write_classic, write_netcdf4])
@pytest.mark.parametrize(
    ("dtype", "fill", "attributes"),
    [
        ("f8", DEFAULT_FILL, {}),
        ("f4", DEFAULT_FILL, {}),
        ("f8", -999, {"_FillValue": -999.0}),
        ("f4", -9.9, {"missing_value": np.float64(-9.9)}),
        ("f8", 50, {"valid_max": 10.0}),
        ("i2", -32767, {"scale_factor": 0.125}),
    ],
)
def test_a_fill_value_is_never_a_gain(tmp_path, write, dtype, fill, attributes):
    path = tmp_path / "h.nc"
    write(path, np.array([[1, 2], [3, fill]], dtype), attributes)
    with pytest.raises(InputError, match=r"H\[1, 1\] is nan; NaN marks a missing entry"):
        cranopt.load_network(path, noise_w=1)
    scale = attributes.get("scale_factor", 1)
    network = cranopt.load_network(path, slice=":1,:", noise_w=1)
    assert network.channel.tolist() == [[scale, 2 * scale]]


def test_cdf5_is_refused_for_what_it_is(tmp_path):
    (tmp_path / "h.nc").write_bytes(b"CDF\x05" + bytes(60))
    with pytest.raises(InputError, match="CDF-5; convert it with nccopy"):
        cranopt.load_network(tmp_path / "h.nc", noise_w=1)


def test_the_advice_for_sionnas_array_keeps_every_antenna(tmp_path):
    h_freq = 1e-6 * np.random.default_rng(0).normal(size=(1, 3, 1, 2, 4, 2, 5, 2)) @ [1, 1j]
    np.save(tmp_path / "h.npy", h_freq)
    with pytest.raises(InputError, match="like Sionna's h_freq") as refusal:
        cranopt.load_network(tmp_path / "h.npy", noise_w=1e-12)
    advice = re.findall("--axes .* --slice .*", str(refusal.value))
    for flags, subcarrier in zip(advice, [0, range(5)], strict=True):
        _, axes, _, part = shlex.split(flags)
        network = cranopt.load_network(tmp_path / "h.npy", axes=axes, slice=part, noise_w=1e-12)
        converted = cranopt.converters.from_sionna(h_freq, time=0, subcarrier=subcarrier, noise_w=1)
        assert np.array_equal(network.channel, converted.channel)
        assert network.antennas.tolist() == [4, 4]


def test_received_power_becomes_gain_by_the_power_that_was_sent(tmp_path, capsys):
    path = tmp_path / "rsrp.csv"
    path.write_text("-85.0,-95.0\n-105.0,-75.0\n")
    with pytest.raises(InputError, match=r"too strong.*--reference-dbm"):
        cranopt.load_network(path, noise_w=1e-12)
    with pytest.raises(InputError, match="add --values gain-db"):
        cranopt.load_network(path, reference_dbm=15, noise_w=1e-12)
    network = cranopt.load_network(path, values="gain-db", reference_dbm=15, noise_w=1e-12)
    assert network.statistics.gain == pytest.approx(
        np.array([[1e-10, 1e-11], [1e-12, 1e-9]]), abs=0
    )
    flags = "--values gain-db --noise-dbm -94 --rate 1 --method mm"
    main(["solve", str(path), *flags.split()])
    assert "may hold no gains" in capsys.readouterr().err


def test_a_workbook_reads_as_its_text_does(tmp_path):
    book = openpyxl.Workbook()
    for row in [["user", "a", "b"], [], ["Zoë", "1+2i", 0.5], ["007", -1.25, "3j"]]:
        book.active.append(row)
    book.save(tmp_path / "h.xlsx")
    network = cranopt.load_network(tmp_path / "h.xlsx", noise_w=1)
    assert network.channel.tolist() == [[1 + 2j, 0.5], [-1.25, 3j]]
    assert network.user_names == ("Zoë", "007")
    book.active["B4"] = "#REF!"
    book.save(tmp_path / "h.xlsx")
    with pytest.raises(InputError, match="line 4, column 2"):
        cranopt.load_network(tmp_path / "h.xlsx", noise_w=1)
