"""Saved files as flat, versioned records of named arrays."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from cranopt._base.arrays import whole
from cranopt._base.errors import InputError
from cranopt._version import __version__
from cranopt.files.atomic import check_writable, replacing
from cranopt.files.foreign.containers import container_kind, open_variables
from cranopt.files.foreign.containers.variable import Array, Variable
from cranopt.files.limits import PathLike, as_path, check_unpacked, existing_file, naming
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES

VERSIONS = {"network": 4, "plan": 4, "area": 2, "pattern": 2, "shutdown": 1}
MARKS = ("format", "format_version")


def check_record_path(path: PathLike, kind: str) -> Path:
    """Refuse a path that a network or plan could not be saved to."""
    file = as_path(path)
    if file.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"cannot save the {kind} as {file}; end the name in .npz or .mat")
    check_writable(file)
    return file


def write_record(path: PathLike, kind: str, values: Mapping[str, object]) -> None:
    """Save `values`, leaving out those that are None."""
    file = check_record_path(path, kind)
    # The version goes last: a .mat file cut between two variables is otherwise still valid.
    marked = {"format": f"cranopt-{kind}", **values, "format_version": VERSIONS[kind]}
    arrays = {name: np.asarray(value) for name, value in marked.items() if value is not None}
    if odd := [name for name, array in arrays.items() if array.dtype.hasobject]:
        raise InputError(f"{odd[0]} cannot be saved, since it holds neither numbers nor text")
    with replacing(file) as draft, draft.open("wb") as stream:
        if file.suffix.lower() == ".npz":
            np.savez(stream, **arrays)  # type: ignore[arg-type]
        else:
            from scipy.io import savemat

            savemat(stream, {n: _for_matlab(a) for n, a in arrays.items()}, do_compression=True)


def _for_matlab(array: Array) -> Array:
    if array.dtype.kind == "U" and array.ndim:
        return array.astype(object)  # a cell array, since a character matrix pads its rows
    # MATLAB rounds any arithmetic that involves an integer array.
    return array.astype(float) if array.dtype.kind in "iu" else array


@contextmanager
def open_record(path: PathLike, kind: str, writers: str) -> Iterator[Mapping[str, Variable]]:
    """The variables of a saved file of that kind. Errors in the block name the file."""
    file = existing_file(path)
    with naming(file):
        saved = None
        if (container := container_kind(file)) is not None:
            with open_variables(file, container) as variables:
                if (saved := record_kind(variables)) == kind:
                    yield variables
                    return
        other = f", but a saved {saved}" if saved else ""
        raise InputError(f"it is not a saved {kind}{other}; write one with {writers}")


def saved_kind(path: PathLike) -> str | None:
    """As `record_kind`, and None for a file that cannot be read."""
    with suppress(InputError, OSError):
        if (container := container_kind(file := existing_file(path))) is not None:
            with open_variables(file, container) as variables:
                return record_kind(variables)
    return None


def record_kind(variables: Mapping[str, Variable]) -> str | None:
    """What cranopt saved this as, such as "plan"; None for anyone else's file."""
    mark = variables.get("format")
    if mark is not None and mark.dtype.kind in "US" and mark.size == 1:
        if not (name := text(mark.name, mark.read())).startswith("cranopt-"):
            return None
        kind = name.removeprefix("cranopt-")
        if "format_version" not in variables:
            raise InputError("it has no format_version, so it may be cut short; save it again")
    elif "format_version" in variables and "channel" in variables:
        kind = "network"
    else:
        return None
    version = record_version(variables)
    if kind not in VERSIONS or version > VERSIONS[kind]:
        raise InputError(
            f"it is a {kind} file of format version {version}, newer than cranopt {__version__} "
            "reads; upgrade cranopt"
        )
    return kind


def record_version(variables: Mapping[str, Variable]) -> int:
    """The format version of a file that cranopt saved."""
    return whole("format_version", variables["format_version"].read(), 1)


def read_fields(variables: Mapping[str, Variable], names: Iterable[str]) -> dict[str, Array]:
    """Those of `names` that the file holds. An empty array counts as left out, like MATLAB's []."""
    present = {name: variables[name] for name in names if name in variables}
    check_unpacked("it", sum(variable.size_bytes for variable in present.values()))
    for variable in present.values():
        if variable.size > MAX_CHANNEL_ENTRIES:
            raise InputError(f"{variable} is past the limit of {MAX_CHANNEL_ENTRIES} entries")
    return {name: variable.read() for name, variable in present.items() if variable.size}


def texts(array: Array) -> tuple[str, ...]:
    """An array of labels as strings. Whole numbers lose the ".0" that MATLAB gives them."""

    def label(item: object) -> str:
        if isinstance(item, float) and item.is_integer():
            return str(int(item))
        return item.decode("utf-8", "replace") if isinstance(item, bytes) else str(item)

    return tuple(map(label, array.ravel().tolist()))


def text(name: str, array: Array) -> str:
    """One string."""
    if array.size != 1 or array.dtype.kind not in "USO":
        raise InputError(f"{name} must be one piece of text")
    return texts(array)[0]
