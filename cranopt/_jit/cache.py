"""Names of the kernels' cache files, and removal of those that are damaged or out of date."""

import contextlib
import re
import sys
from pathlib import Path
from typing import Any

from cranopt._jit.digest import digest
from cranopt._jit.internals import config, njit


def qualified_name(function: Any, signature: Any) -> str:
    """numba names a cache file by this, and by nothing that tells a checked build from another."""
    return f"{_family(function)}_{digest(function, signature)}"


def remove_older(function: Any, folder: str) -> None:
    """Delete this kernel's other builds for this Python, checked or unchecked as this one is.

    A process that still wants one has read it whole already, or finds it missing and compiles.
    """
    module = Path(function.__code__.co_filename).stem
    python = f"py{sys.version_info.major}{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
    family = re.escape(f"{module}.{_family(function)}")
    builds = re.compile(rf"{family}_[0-9a-f]{{8,16}}-\d+\.{python}\.(nbi|\d+\.nbc)")
    current = _current(function)
    with contextlib.suppress(OSError):  # tidying is never worth a failed solve
        for path in Path(folder).iterdir():
            if builds.fullmatch(path.name) and not path.name.startswith(current):
                path.unlink(missing_ok=True)


def remove_current(function: Any) -> bool:
    """Delete the files of this build of a kernel, and say whether any went."""
    try:
        folder = Path(njit(cache=True)(function).stats.cache_path)
        paths = list(folder.glob(f"{_current(function)}*.nb[ic]"))
        for path in paths:
            path.unlink(missing_ok=True)
    except (RuntimeError, OSError):  # nowhere to write a cache
        return False
    return bool(paths)


def _current(function: Any) -> str:
    code = function.__code__
    return f"{Path(code.co_filename).stem}.{function.__qualname__}-{code.co_firstlineno}."


def _family(function: Any) -> str:
    return f"{'checked.' if config.BOUNDSCHECK else ''}{function.__name__}"
