"""Replacing several files of a folder together, or not at all."""

import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

from cranopt._base.errors import InputError
from cranopt.files.atomic import cleanup_before_kill, signals_deferred
from cranopt.files.limits import PathLike, as_path

_DRAFT = ".cranopt-draft-"
_MOST_LINKS = 10_000
_AT_FDCWD = -100
_EXCHANGE = 2  # Linux's RENAME_EXCHANGE, and RENAME_SWAP on macOS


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
def replacing_files(
    folder: Path, earlier: Callable[[Path], Iterable[Path]], last: str
) -> Iterator[Path]:
    """Give an empty folder, whose files move into `folder` if the block succeeds.

    The files that `earlier` lists in `folder` then go, and all others stay. Where the system can
    exchange two folders, all of that is one step, even for a process that is killed. Elsewhere the
    file named `last` goes first and comes last, so a folder that has it is whole.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        place = folder.resolve()
        with cleanup_before_kill(), _draft_in(place) as draft:
            (draft / "new").mkdir()
            yield draft / "new"
            with signals_deferred(), _out_of_sight(place) as moved:
                _swap_files(moved, moved / draft.name, earlier, last)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror or error}") from error


def _swap_files(
    folder: Path, draft: Path, earlier: Callable[[Path], Iterable[Path]], last: str
) -> None:
    new = draft / "new"
    leaving = sorted(earlier(folder), key=lambda path: path.name != last)
    coming = sorted(filter(Path.is_file, new.rglob("*")), key=lambda path: path.name == last)
    moves = [(path, draft / f"old-{at}-{path.name}") for at, path in enumerate(leaving)]
    moves += [(path, folder / path.relative_to(new)) for path in coming]
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            os.replace(source, target)
            undo.callback(os.replace, target, source)
        undo.pop_all()


@contextmanager
def _draft_in(parent: Path) -> Iterator[Path]:
    """A hidden folder that lasts as long as the block. Those of killed processes are removed."""
    for abandoned in parent.glob(_DRAFT + "*"):
        with _lock(abandoned) as unused:
            if unused:
                shutil.rmtree(abandoned, ignore_errors=True)
    token = secrets.token_hex(8)
    draft = parent / f".cranopt-{token}"
    try:
        draft.mkdir()
        with _lock(draft) as locked:
            if locked:  # only now may another process try the lock
                draft = draft.rename(parent / (_DRAFT + token))
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Whether this process now holds the folder's lock, which ends with the process."""
    with ExitStack() as stack:
        locked = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
        yield locked


@contextmanager
def _out_of_sight(folder: Path) -> Iterator[Path]:
    """Where the folder is during the block, while a copy made of hard links takes its place.

    It stays where it is if there can be no such copy. So does the working folder, since a kill in
    the block would leave the user's shell in the hidden one.
    """
    with ExitStack() as stack:
        try:
            if Path.cwd().is_relative_to(folder):
                raise OSError("it is the working folder")
            if next(islice(folder.rglob("*"), _MOST_LINKS, None), None):
                raise OSError("too many files to link")
            hidden = stack.enter_context(_draft_in(folder.parent)) / "folder"
            drafts = shutil.ignore_patterns(_DRAFT + "*")
            shutil.copytree(folder, hidden, symlinks=True, ignore=drafts, copy_function=os.link)
            linked = set(hidden.rglob("*"))
            _exchange(folder, hidden)
        except OSError:
            hidden = folder
        try:
            yield hidden
        finally:
            if hidden != folder:
                _exchange(folder, hidden)
                for path in sorted(set(hidden.rglob("*")) - linked):  # written meanwhile
                    with suppress(OSError):
                        os.replace(path, folder / path.relative_to(hidden))


def _exchange(one: Path, other: Path) -> None:
    """Give each of two folders the other's name in one step, which Python has no call for."""
    first = os.fsencode(one)
    second = os.fsencode(other)
    system = None if sys.platform == "win32" else ctypes.CDLL(None, use_errno=True)
    if renameat2 := getattr(system, "renameat2", None):
        failed = renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _EXCHANGE)
    elif renamex := getattr(system, "renamex_np", None):
        failed = renamex(first, second, _EXCHANGE)
    else:
        raise OSError("this system cannot exchange folders")
    if failed:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
