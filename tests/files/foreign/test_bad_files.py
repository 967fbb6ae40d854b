import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from cranopt import InputError, load_network, load_plan
from cranopt.files import limits

SAMPLES = Path(__file__).parents[2] / "samples"


def refused(path, message):
    """The refusal must also come before any real amount of memory is taken."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message) as caught:
            load_network(path, noise_w=1)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert str(caught.value).count(path.name) == 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.npz", b"", "empty"),
        ("h.csv", b"\n \n", "no table of numbers"),
        ("h.npy", b"1,2\n", "not a .npy file"),
        ("h.mat", b"MATLAB 5.0 MAT-file", "damaged"),
        ("h.npy", pickle.dumps([1]), "pickle"),
        ("h.csv.gz", b"\x1f\x8b\x08", "unpack"),
        ("h.png", b"\x89PNG\r\n\x1a\n\0\0\0\r", "binary data"),
    ],
)
def test_wrong_kinds_of_file(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    refused(tmp_path / name, message)


def test_missing_files_folders_and_workbooks(tmp_path):
    refused(tmp_path / "absent.npz", "No such file")
    refused(tmp_path, "folder")
    with zipfile.ZipFile(tmp_path / "h.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    refused(tmp_path / "h.xlsx", "damaged")


@pytest.mark.parametrize("form", ["4", "5", "npz", "octave"])
@pytest.mark.parametrize(("side", "message"), [(10**5, "unpacks to"), (10**4, "past the limits")])
def test_a_sparse_matrix_is_measured_before_it_is_filled(tmp_path, form, side, message):
    path, matrix = tmp_path / "h.npz", scipy.sparse.coo_array(([1.0], ([0], [0])), (side, side))
    if form == "npz":
        scipy.sparse.save_npz(path, matrix)
    elif form == "octave":
        sizes = f"# nnz: 1\n# rows: {side}\n# columns: {side}"
        path.write_text(f"# name: H\n# type: sparse matrix\n{sizes}\n1 1 1\n")
    else:
        scipy.io.savemat(path, {"H": matrix}, appendmat=False, format=form)
    refused(path, message)


@pytest.mark.parametrize(("indices", "starts"), [([0, 9], [0, 1, 2]), ([0, 1], [0, 10**6, 0])])
def test_sparse_indices_are_not_trusted(tmp_path, indices, starts):
    arrays = {"data": [1.0, 2.0], "indices": indices, "indptr": starts}
    np.savez(tmp_path / "h.npz", format=b"csc", shape=(2, 2), **arrays)
    refused(tmp_path / "h.npz", "damaged")


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "h.npy", np.array([Marker()]))
    np.savez(tmp_path / "h.npz", channel=np.array([Marker()]), noise_w=1)
    refused(tmp_path / "h.npy", "pickled")
    refused(tmp_path / "h.npz", "pickled")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("shape", "message"),
    [((10**5, 10**5), "unpacks to"), ((5000, 2), "past the limits"), ((4000, 4000), "cut short")],
)
@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
def test_claimed_shapes_are_checked_first(tmp_path, suffix, shape, message):
    path, header = tmp_path / f"h{suffix}", io.BytesIO()
    facts = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, facts)
    if suffix == ".npy":
        path.write_bytes(header.getvalue())
    elif suffix == ".npz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("H.npy", header.getvalue())
    else:
        scipy.io.savemat(path, {"H": np.ones((3, 7))})
        data = path.read_bytes()
        packed = zlib.compress(
            data[128:].replace(struct.pack("2i", 3, 7), struct.pack("2i", *shape))
        )
        path.write_bytes(data[:128] + struct.pack("2I", 15, len(packed)) + packed)
    refused(path, message)


def test_a_huge_variable_matters_only_when_it_is_needed(tmp_path, channel):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("log", (10**6, 10**6), "f8", chunks=(8, 8))
    refused(tmp_path / "h.h5", "unpacks to")
    with h5py.File(tmp_path / "h.h5", "a") as file:
        file["H"] = channel
    assert load_network(tmp_path / "h.h5", noise_w=1).users == 3


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_never_reads_another_file(tmp_path, way):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["H"] = np.ones((2, 2))
    with h5py.File(tmp_path / "main.h5", "w") as file:
        if way == "link":
            file["H"] = h5py.ExternalLink(other, "H")
        elif way == "storage":
            file.create_dataset("H", (2, 2), "f8", external=[(other, 0, 32)])
        else:
            layout = h5py.VirtualLayout((2, 2), "f8")
            layout[:] = h5py.VirtualSource(other, "H", (2, 2))
            file.create_virtual_dataset("H", layout)
    refused(tmp_path / "main.h5", "not followed|not opened")


@pytest.mark.parametrize(
    ("name", "size"), [("h.npz", limits.MAX_FILE_BYTES), ("h.csv", limits.MAX_TEXT_BYTES)]
)
def test_file_size(tmp_path, name, size):
    with open(tmp_path / name, "wb") as sparse:
        sparse.truncate(size + 1)
    refused(tmp_path / name, "past the limit")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_plan_cut_short_is_refused(tmp_path, suffix):
    data = (SAMPLES / f"plan-v1{suffix}").read_bytes()
    for length in range(1, len(data), 23 if suffix == ".mat" else 301):
        (tmp_path / f"p{suffix}").write_bytes(data[:length])
        with pytest.raises(InputError):
            load_plan(tmp_path / f"p{suffix}")


@pytest.mark.parametrize("form", ["npz", "v7", "v6", "v4", "sparse"])
def test_damage_never_gives_another_kind_of_error(tmp_path, form, channel):
    path, rng = tmp_path / ("h.npz" if form == "npz" else "h.mat"), np.random.default_rng(0)
    if form == "npz":
        np.savez(path, H=channel)
    elif form in ("v4", "sparse"):
        both = {"H": scipy.sparse.csc_array(channel), "noise_w": 1.0, "note": "text"}
        scipy.io.savemat(path, both, format="4" if form == "v4" else "5")
    else:
        extras = {"s": {"a": "text", "b": np.array(["x", 1], object)}}
        scipy.io.savemat(path, extras | {"H": channel}, do_compression=form == "v7")
    data = np.frombuffer(path.read_bytes(), "u1")
    for _ in range(200):
        damaged = data.copy()
        damaged[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        try:
            network = load_network(path, noise_w=1)
        except InputError:
            continue
        if form in ("npz", "v7"):  # the others have no checksum
            np.testing.assert_array_equal(network.channel, channel)
