"""Replacing several files of a folder together, or not at all."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cranopt.errors import InputError
from cranopt.files.limits import PathLike, as_path


def check_folder(path: PathLike) -> Path:
    """Refuse a folder that could not be made or written in. Nothing is made."""
    folder = as_path(path)
    if not os.fspath(path):
        raise InputError("the folder's name is empty; give . for the current folder")
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            folder.lstat()  # for a name that is too long
        nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        if not nearest.is_dir():
            problem = f"{nearest} is not a folder"
        elif not os.access(nearest, os.W_OK | os.X_OK):
            problem = f"{nearest} is read-only"
        else:
            return folder
    except OSError as error:
        problem = str(error.strerror)
    raise InputError(f"cannot write in {folder}: {problem}; choose another folder")


@contextmanager
def replacing_files(folder: Path, earlier: Callable[[Path], Iterable[Path]]) -> Iterator[Path]:
    """Give an empty folder, whose files move into `folder` if the block succeeds.

    The files that `earlier` lists in `folder` then go, and all others stay.
    """
    stage = folder / f".cranopt-{secrets.token_hex(8)}"
    new, old = stage / "new", stage / "old"
    try:
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        drafts = sorted(path for path in new.rglob("*") if path.is_file())
        moves = [(path, old / f"{at}-{path.name}") for at, path in enumerate(earlier(folder))]
        moves += [(draft, folder / draft.relative_to(new)) for draft in drafts]
        with _signals_deferred():
            _move_all(moves)
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(new, ignore_errors=True)
        for empty in (old, stage):  # an earlier file that could not be put back is kept
            with suppress(OSError):
                empty.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            os.replace(source, target)
            undo.callback(os.replace, target, source)
        undo.pop_all()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Ctrl-C and a polite kill take effect after the block."""
    caught: list[int] = []
    try:
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    previous = signal.signal(number, lambda sent, _: caught.append(sent))
                    restore.callback(signal.signal, number, previous)
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
