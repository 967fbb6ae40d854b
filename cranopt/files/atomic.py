"""Writing a file so that it is either replaced whole or left alone."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cranopt._base.errors import InputError
from cranopt.files.limits import PathLike, as_path

_POLITE_KILLS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def check_writable(path: PathLike) -> Path:
    """The file that writing to `path` would replace, with symbolic links followed."""
    given = as_path(path)
    target = Path(os.path.realpath(given))
    try:
        if not target.parent.is_dir():
            problem = f"the folder {given.parent} does not exist; make it first"
        elif target.exists() and not target.is_file():
            problem = "it is a folder or device; give the name of a file"
        elif target.exists() and not os.access(target, os.W_OK):
            problem = "it is read-only; choose another name"
        elif not os.access(target.parent, os.W_OK | os.X_OK):
            problem = "its folder is read-only; choose another folder"
        else:
            return target
    except OSError as error:
        problem = str(error.strerror)
    raise InputError(f"cannot write {given}: {problem}")


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    sources = [as_path(path) for path in inputs if path and os.path.isfile(as_path(path))]
    targets: set[Path] = set()
    for path in (path for path in outputs if path is not None):
        target = check_writable(path)
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(f"writing {path} would replace an input; choose another name")
        if target in targets:
            raise InputError(f"{path} is named for two outputs; give each its own file")
        targets.add(target)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    target = check_writable(path)
    # Not tempfile: its files are private, and a result should get the usual permissions.
    draft = target.with_name(f".cranopt-{secrets.token_hex(8)}{as_path(path).suffix}")
    with cleanup_before_kill():
        try:
            draft.touch(exist_ok=False)
            if target.exists():
                shutil.copymode(target, draft)
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            os.replace(draft, target)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error
        finally:
            draft.unlink(missing_ok=True)


class _Killed(BaseException):
    pass


@contextmanager
def cleanup_before_kill() -> Iterator[None]:
    """SIGTERM unwinds the block as an exception does, and only then ends the process."""
    caught: list[int] = []

    def unwind(number: int, _: Any) -> None:
        caught.append(number)
        if len(caught) == 1:  # a second one must not cut the cleanup short
            raise _Killed

    fatal = [number for number in _POLITE_KILLS if signal.getsignal(number) == signal.SIG_DFL]
    with _handled(fatal, unwind, caught):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect after the block."""
    caught: list[int] = []
    with _handled([signal.SIGINT, *_POLITE_KILLS], lambda sent, _: caught.append(sent), caught):
        yield


@contextmanager
def _handled(
    numbers: Iterable[int], handler: Callable[[int, Any], None], caught: list[int]
) -> Iterator[None]:
    """Use `handler` in the block, and then pass the first signal that it `caught` on."""
    try:
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in numbers:
                    previous = signal.signal(number, handler)
                    restore.callback(signal.signal, number, previous)
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
