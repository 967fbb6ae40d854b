"""The finished loads of a day, kept in a folder so that an interrupted run goes on from them."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from cranopt import files
from cranopt._base.errors import InputError
from cranopt._base.stop import Stop
from cranopt._version import __version__
from cranopt.files.folders import check_folder
from cranopt.files.limits import PathLike
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.operation.patterns.result import Pattern, load_pattern, save_pattern
from cranopt.solver.plan import Plan

Result = TypeVar("Result", Plan, Pattern)
_NAME = re.compile(r"load-[0-9a-f]{20}\.npz")


class Kept:
    """A file's name is a digest of all that its result depends on, so a changed run starts anew."""

    def __init__(self, folder: PathLike | None, settings: object) -> None:
        self._folder = None if folder is None else check_folder(folder)
        self._settings = None if folder is None else Fingerprinter()((settings, __version__))

    def __call__(self, kind: type[Result], key: object, find: Callable[[], Result]) -> Result:
        """What is kept for `key`, or else what `find` gives."""
        if self._folder is None:
            return find()
        path = self._folder / f"load-{Fingerprinter()((self._settings, key))[:20]}.npz"
        with suppress(InputError):  # it is missing or damaged
            kept = files.load_plan(path) if kind is Plan else load_pattern(path)
            assert isinstance(kept, kind)
            return kept
        result = find()
        if result.found or result.stop_reason != Stop.TIME_LIMIT:
            self._folder.mkdir(parents=True, exist_ok=True)
            if isinstance(result, Plan):
                files.save_plan(result, path)
            else:
                save_pattern(result, path)
        return result


def clear(folder: Path) -> None:
    """Remove what was kept, and the folder if that leaves it empty."""
    for path in folder.glob("load-*"):
        if _NAME.fullmatch(path.name):
            path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
