"""Names of the kernels' cache files, and removal of those that an edit has made useless."""

import contextlib
import re
import sys
from pathlib import Path
from typing import Any

from cranopt._jit.digest import digest
from cranopt._jit.internals import config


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
    current = f"{module}.{function.__qualname__}-{function.__code__.co_firstlineno}."
    with contextlib.suppress(OSError):  # tidying is never worth a failed solve
        for path in Path(folder).iterdir():
            if builds.fullmatch(path.name) and not path.name.startswith(current):
                path.unlink(missing_ok=True)


def _family(function: Any) -> str:
    return f"{'checked.' if config.BOUNDSCHECK else ''}{function.__name__}"
