import struct
import subprocess
import sys
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from cranopt import InputError, load_network

H = np.array([[1 + 2j, 0, 0.5], [0, -3j, 0]])


@pytest.mark.parametrize("level", "45")
@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_array])
@pytest.mark.parametrize("channel", [H, H.real])
def test_full_and_sparse(tmp_path, level, kind, channel):
    beside = {"noise_w": 0.25, "user_names": ["ann", "bo"], "candidates": kind(H != 0)}
    scipy.io.savemat(tmp_path / "h.mat", {"H": kind(channel)} | beside, format=level)
    network = load_network(tmp_path / "h.mat")
    assert_array_equal(network.channel, channel)
    assert_array_equal(network.candidates, H != 0)
    assert (network.noise_w[0], network.user_names) == (0.25, ("ann", "bo"))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_sparse(tmp_path, form):
    scipy.sparse.save_npz(tmp_path / "h.npz", scipy.sparse.coo_array(H).asformat(form))
    assert_array_equal(load_network(tmp_path / "h.npz", noise_w=1).channel, H)


def test_sparse_in_hdf5(tmp_path, save_v73):
    save_v73(tmp_path / "h.mat", {"noise_w": 1})
    with h5py.File(tmp_path / "h.mat", "a") as file:
        group = file.create_group("H")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(2))
        group["data"] = np.rec.fromarrays([[1, 0, 0.5], [2.0, -3, 0]], names="real,imag")
        group["ir"], group["jc"] = np.uint64([0, 1, 0]), np.uint64([0, 1, 2, 3])
    assert_array_equal(load_network(tmp_path / "h.mat").channel, H)


def test_level_4_cut_short(tmp_path):
    scipy.io.savemat(path := tmp_path / "h.mat", {"H": H, "noise_w": 1.0}, format="4")
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        load_network(path, noise_w=1)


# These three are why level 5 has a reader of our own. If SciPy's part fails, SciPy may now serve.


def with_values(path, element):
    """A 1 x 2 matrix, with `element` in place of its numbers."""
    scipy.io.savemat(path, {"H": np.ones((1, 2))})
    data = path.read_bytes()
    body = data[136:-24] + element
    packed = zlib.compress(struct.pack("2I", 14, len(body)) + body)
    path.write_bytes(data[:128] + struct.pack("2I", 15, len(packed)) + packed)


def peak_bytes(action, error):
    tracemalloc.start()
    try:
        with pytest.raises(error):
            action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_scipy_crashes_on_a_wrong_type_code(tmp_path):
    with_values(path := tmp_path / "h.mat", struct.pack("2I", 8, 16) + bytes(16))
    script = "import scipy.io, sys; scipy.io.loadmat(sys.argv[1])"
    ended = subprocess.run([sys.executable, "-c", script, path], cwd=tmp_path, check=False)
    assert ended.returncode not in (0, 1)  # 1 is an exception
    with pytest.raises(InputError, match="unknown data type 8"):
        load_network(path, noise_w=1)


def test_scipy_unpacks_more_than_the_shape_that_it_lists(tmp_path):
    with_values(path := tmp_path / "h.mat", struct.pack("2I", 9, 2**24) + bytes(2**24))
    assert scipy.io.whosmat(path) == [("H", (1, 2), "double")]
    assert peak_bytes(lambda: scipy.io.loadmat(path), ValueError) > 2**24
    assert peak_bytes(lambda: load_network(path, noise_w=1), InputError) < 2**22


def test_scipy_cannot_measure_what_a_struct_holds(tmp_path):
    scipy.io.savemat(path := tmp_path / "h.mat", {"run": {"H": np.zeros((5000, 2))}})
    assert scipy.io.whosmat(path) == [("run", (1, 1), "struct")]
    with pytest.raises(InputError, match="5000 users"):
        load_network(path, noise_w=1)
