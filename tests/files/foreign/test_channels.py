import logging
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from cranopt import InputError, Network, load_network
from cranopt.files.description import describe


def loaded(path, **options):
    return load_network(path, noise_w=1e-12, **options).channel


@pytest.mark.parametrize("dtype", ["<c16", ">c16", "c8", "f8", "i2"])
@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, dtype, order):
    values = np.arange(6).reshape(2, 3) * (1 + 2j if "c" in dtype else 1)
    np.save(tmp_path / "h.npy", np.array(values, dtype, order=order))
    assert_array_equal(loaded(tmp_path / "h.npy"), values)


@pytest.mark.parametrize("form", ["npz", "v6", "v7", "v7.3"])
def test_the_one_plausible_variable_is_taken_and_named(tmp_path, form, channel, save_v73, caplog):
    workspace = {"G": channel, "K": 3, "positions": np.ones((4, 2)), "note": "x", "t": np.ones(9)}
    path = tmp_path / ("h.npz" if form == "npz" else "h.mat")
    if form == "npz":
        np.savez_compressed(path, **workspace)
    elif form == "v7.3":
        save_v73(path, workspace)
    else:
        scipy.io.savemat(path, workspace, do_compression=form == "v7")
    with caplog.at_level(logging.INFO, "cranopt"):
        assert_array_equal(loaded(path), channel)
    decibels = 10 * np.log10(20 * abs(channel) ** 2 / 1e-12)
    assert f"link SNRs {decibels.min():.1f} to {decibels.max():.1f} dB" in caplog.text
    assert "3 users, 4 stations" in caplog.text
    assert "took G (3 x 4 complex) as (users, transmit antennas)" in caplog.text


def test_several_plausible_variables_are_listed(tmp_path, channel):
    np.savez(tmp_path / "h.npz", H=channel.real, W=channel.T)
    with pytest.raises(InputError, match=r"H \(3 x 4 real\), W \(4 x 3 complex\).*--variable"):
        loaded(tmp_path / "h.npz")
    with pytest.raises(InputError, match="no variable 'G'; it holds H"):
        loaded(tmp_path / "h.npz", variable="G")
    assert_array_equal(loaded(tmp_path / "h.npz", variable="H"), channel.real)


@pytest.mark.parametrize("modern", [False, True])
def test_structs_and_cells(tmp_path, channel, modern, save_v73):
    cell = [channel, 2 * channel] if modern else np.array([channel, 2 * channel, None], object)[:2]
    save = save_v73 if modern else scipy.io.savemat
    save(tmp_path / "h.mat", {"run": {"note": "abc", "H": 3 * channel, "drops": cell}})
    assert_array_equal(loaded(tmp_path / "h.mat", variable="run.H"), 3 * channel)
    assert_array_equal(loaded(tmp_path / "h.mat", variable="run.drops{2}"), 2 * channel)


def test_plain_hdf5_keeps_its_axes(tmp_path, channel):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["group/gains"] = channel
    assert_array_equal(loaded(tmp_path / "h.h5"), channel)


def test_netcdf_parts_are_joined_and_gaps_refused(tmp_path, channel):
    with scipy.io.netcdf_file(tmp_path / "h.nc", "w") as file:
        file.createDimension("stop", 3)
        file.createDimension("antenna", 4)
        for name, part in (("csi_real", channel.real), ("csi_imag", channel.imag)):
            variable = file.createVariable(name, "d", ("stop", "antenna"))
            variable[:], variable._FillValue = part, -999.0
        variable[1, 2] = -999.0
    with pytest.raises(InputError, match=r"\[1, 2\] is .*nan.*--slice"):
        loaded(tmp_path / "h.nc")
    assert_array_equal(loaded(tmp_path / "h.nc", slice="[0,2],:"), channel[::2])


CUBE = np.arange(24).reshape(2, 3, 4) * (1 + 1j)


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"slice": ":,:,1"}, CUBE[:, :, 1]),
        ({"slice": "[:, :, -1]"}, CUBE[:, :, -1]),
        ({"slice": "1,..."}, CUBE[1]),
        ({"slice": "1,0,:"}, CUBE[1, :1]),
        ({"slice": ":,0,::2,0"}, CUBE[:, 0, ::2]),
        ({"slice": "[1,0],2,[0,1,3]"}, CUBE[::-1, 2][:, [0, 1, 3]]),
        ({"slice": "...,0", "antennas_first": True, "conjugate": True}, CUBE[..., 0].conj().T),
        ({"receive_axis": True}, CUBE),
        ({"receive_axis": True, "antennas_first": True}, CUBE.transpose(2, 1, 0)),
    ],
)
def test_slices_and_conventions(tmp_path, options, wanted):
    np.save(tmp_path / "h.npy", CUBE)
    assert_array_equal(loaded(tmp_path / "h.npy", **options), wanted, strict=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "(?s)3 axes.*--slice ':,:,0'.*--receive-axis"),
        ({"slice": ":,0"}, "one part per axis"),
        ({"slice": ":,:,4"}, "from 0 to 3"),
        ({"slice": "0,0:9,:"}, "from 0 to 2"),
        ({"slice": "0,1:1,:"}, "does not fit"),
        ({"slice": ":,:,end"}, "cannot read 'end'"),
        ({"slice": "0,::0,:"}, "cannot read"),
        ({"slice": 0}, "must be text"),
        ({"slice": ":,:,0", "receive_axis": True}, "needs three"),
        ({"max_power": 3}, "did you mean 'max_power_w'"),
    ],
)
def test_nothing_is_guessed(tmp_path, options, message):
    np.save(tmp_path / "h.npy", CUBE)
    with pytest.raises(InputError, match=message):
        loaded(tmp_path / "h.npy", **options)


def test_a_bare_channel_has_no_default_noise(tmp_path, channel):
    np.savez(tmp_path / "h.npz", channel=channel)
    with pytest.raises(InputError, match="--noise-w or --noise-dbm"):
        load_network(tmp_path / "h.npz")


def test_files_that_matlab_itself_wrote():
    """SciPy ships files from several MATLAB versions and both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("this SciPy was packaged without its test data")
    for name in ("complex", "matrix", "3dmatrix", "sparse", "sparsecomplex"):
        for path in folder.glob(f"test{name}_[467].*.mat"):
            wanted = scipy.io.loadmat(path)[f"test{name}"]
            wanted = wanted.toarray() if "sparse" in name else wanted
            assert_array_equal(loaded(path, receive_axis=wanted.ndim == 3), wanted)
    struct = loaded(folder / "teststruct_7.4_GLNX86.mat", variable="teststruct.complexfield")
    np.testing.assert_allclose(struct, np.array([[2**0.5, np.e, np.pi]]) * (1 + 1j))
    modern = loaded(folder / "testhdf5_7.4_GLNX86.mat", variable="testdouble")
    np.testing.assert_allclose(modern, [np.arange(9) * np.pi / 4])


def test_a_channel_number_beside_the_matrix_is_not_the_channel(tmp_path):
    np.savez(tmp_path / "a.npz", channel=36, H=np.full((2, 3), 1j), noise_w=1)
    np.savez(tmp_path / "b.npz", channel=[[2j]], noise_w=1)
    assert load_network(tmp_path / "a.npz").channel.shape == (2, 3)
    assert load_network(tmp_path / "b.npz").channel.tolist() == [[2j]]


def test_the_axes_of_an_unversioned_network_are_reported(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", channel=np.full((2, 3, 4), 1j), noise_w=1)
    with caplog.at_level("INFO", "cranopt"):
        assert load_network(tmp_path / "a.npz").channel.shape == (2, 3, 4)
    assert "as (users, receive antennas, transmit antennas)" in caplog.text


def test_python_callers_get_doubts_as_warnings_and_flags_as_keywords(tmp_path, caplog):
    np.save(path := tmp_path / "h.npy", np.full((2, 3, 4), 1e-7j))
    with pytest.raises(InputError) as caught:
        load_network(path, noise_w=1e-11)
    assert "a flag is a keyword" in caught.value.__notes__[0]
    with pytest.raises(InputError, match="dbm_to_w"):
        load_network(path, noise_dbm=-80)
    load_network(path, slice=":,:,0", noise_w=4e-21)
    assert any(r.levelname == "WARNING" and "a density" in r.message for r in caplog.records)


def test_a_stack_of_drops_shows_as_users_with_antennas():
    network = Network(np.ones((50, 3, 4)), noise_w=1)
    for shown in (repr(network), network._repr_html_(), describe(network)):
        assert "50 users with 3 antennas each" in shown
