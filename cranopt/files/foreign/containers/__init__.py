"""Files of named arrays. The format is told from the first bytes, not from the suffix."""

import importlib
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers import mat4
from cranopt.files.foreign.containers.variable import Variable, damage_reported

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PK\x05\x06": "npz",
    b"\x89HDF\r\n": "hdf5",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
}
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "it is a pickle, and loading it could run code; save the array with numpy.save"
    ),
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "it is compressed; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "it is an Office document; save the sheet as CSV",
    (b"version https://git-lfs",): "it is only a Git LFS pointer; run git lfs pull",
    (b"CDF\x05",): "it is in NetCDF's 64-bit data format, CDF-5; convert it with nccopy -k nc4",
    (b"Octave-1-",): "it is in Octave's binary format; save it with save -v7",
}
# A matrix whose size is not stated is left to the reader of text tables.
_OCTAVE = re.compile(
    rb"[#%] *name:.*\s+[#%] *type:(.*matrix\s+[#%] *(rows|ndims|nnz):|(?!.*matrix)|.*null_|.*perm)"
)


def container_kind(file: Path) -> str | None:
    """The format of a file, or None for one that may be a text table."""
    with file.open("rb") as stream:
        start = stream.read(2**14)
    head = start[:128]
    if not head:
        raise InputError("the file is empty; save or copy it again")
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat5"
    if head[124:] in (b"\x00\x02IM", b"\x02\x00MI") or head.startswith(b"MATLAB 7.3 MAT-file"):
        return "hdf5"
    for signatures, why in _REFUSED.items():
        if head.startswith(signatures):
            raise InputError(why)
    if mat4.header(head):
        return "mat4"
    if _OCTAVE.search(start.replace(b"\0", b"").replace(b"\r", b"\n")):  # in UTF-16 too
        return "octave"
    suffix = file.suffix.lower()
    # MATLAB's -ascii and Octave's default both write text under the name .mat.
    wide_text = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    binary_mat = suffix == ".mat" and not wide_text and (b"\0" in head or head[:6] == b"MATLAB")
    if binary_mat or suffix in (".npy", ".npz", ".h5", ".hdf5", ".nc"):
        mend = "with save -v7" if binary_mat else "or copy it"
        raise InputError(f"it is damaged, or not a {suffix} file; save it again {mend}")
    return None


@contextmanager
def open_variables(file: Path, kind: str) -> Iterator[dict[str, Variable]]:
    """A file's variables by name. They can be read until the block ends."""
    # Imported on demand, since SciPy and h5py take longer to load than a solve takes.
    module = importlib.import_module(f"{__name__}.{'numpy_files' if kind[:2] == 'np' else kind}")
    with ExitStack() as stack:
        with damage_reported("the file"):
            variables = stack.enter_context(getattr(module, f"open_{kind}")(file))
        yield {variable.name: variable for variable in variables}
