"""Power models and strategies from a user's own Python file."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, unknown_name
from cranopt.files.limits import MAX_TEXT_BYTES, PathLike, as_path, existing_file
from cranopt.ir import Problem
from cranopt.model.network import Network
from cranopt.model.power.model import BackhaulTree
from cranopt.power import Backhaul, PowerModel, Station
from cranopt.strategies import BUILT_IN, Strategy
from cranopt.strategies.base import BaseStrategy
from cranopt.strategies.power_choice import resolve

_PARTS = (PowerModel, Station, Backhaul, BackhaulTree)
_SIGNATURE = "a function of (network, target_mbps, power) that returns a Problem"


def split_spec(spec: str) -> tuple[str, str]:
    """The file and the object of `file.py:object`. A built-in name has no file."""
    source, _, name = (spec, "", "") if spec.lower().endswith(".py") else spec.rpartition(":")
    return source, name


def load_power_model(spec: str, folder: PathLike | None = None) -> PowerModel:
    """A built-in model by name, or `file.py:object`, with the file relative to `folder`.

    The file is run like any script. The object is a PowerModel, a Station or a Backhaul.
    """
    if not isinstance(spec, str):
        raise InputError(f"a power model is a built-in name or file.py:object, not {spec!r:.40}")
    source, name = split_spec(spec)
    if not source:
        return resolve(spec)
    if not source.lower().endswith(".py"):
        raise InputError(f"cannot read the power model {spec!r}; write it as file.py:object")
    file = existing_file(Path(folder or "") / as_path(source), MAX_TEXT_BYTES)
    defined = run_file(file)
    if name not in defined:
        usable = ", ".join(key for key, value in defined.items() if isinstance(value, _PARTS))
        problem = f"{file} defines no {name!r}" if name else f"name an object as {source}:object"
        raise InputError(f"{problem}; its power models are: {usable or 'none'}")
    found = defined[name]
    if not isinstance(found, _PARTS):
        raise InputError(
            f"{spec} is a {type(found).__name__}; it must be a PowerModel, Station or Backhaul. "
            "A plain function goes in as Station(load=function)"
        )
    return resolve(found)


def load_strategy(
    spec: str, folder: PathLike | None = None, settings: Iterable[str] = ()
) -> Strategy | str:
    """A built-in name as it is, or the function that `file.py:name` names.

    It may need further arguments, if they are among the names of a study's `settings`.
    """
    source, name = split_spec(spec) if isinstance(spec, str) else ("", "")
    if not source:
        if name.lower() not in BUILT_IN or name != spec:
            raise unknown_name("strategy", spec, [*BUILT_IN, "file.py:name"])
        return spec
    if not source.lower().endswith(".py"):
        raise InputError(f"cannot read the strategy {spec!r}; write it as file.py:name")
    file = existing_file(Path(folder or "") / as_path(source), MAX_TEXT_BYTES)
    defined = run_file(file)
    if name not in defined:
        usable = ", ".join(key for key, value in defined.items() if _is_strategy(value))
        problem = f"{file} defines no {name!r}" if name else f"name a function as {source}:name"
        raise InputError(f"{problem}; its strategies are: {usable or 'none'}")
    if isinstance(found := defined[name], type) and issubclass(found, BaseStrategy):
        raise InputError(f"{spec} is a class; name an instance of it, such as mine = {name}()")
    if not _is_strategy(found, settings):
        given = "takes other arguments" if callable(found) else f"is a {type(found).__name__}"
        raise InputError(f"{spec} {given}; it must be {_SIGNATURE}")
    return _FileStrategy(found, name, file)


def _is_strategy(value: Any, settings: Iterable[str] = ()) -> bool:
    if isinstance(value, type):
        return False
    try:
        signature = inspect.signature(value, follow_wrapped=False)
        own = dict.fromkeys(set(list(signature.parameters)[3:]).intersection(settings))
        signature.bind("network", "target_mbps", "power", **own)
    except (TypeError, ValueError):
        return False
    return True


class _FileStrategy:
    """A user's strategy whose mistakes name their line. Studies fingerprint only `__wrapped__`."""

    def __init__(self, function: Any, name: str, file: Path) -> None:
        self.__wrapped__ = function
        self.__name__ = name
        self._file = file

    def __call__(
        self, network: Network, target_mbps: Floats, power: PowerModel, /, **own: Any
    ) -> Problem:
        try:
            problem = self.__wrapped__(network, target_mbps, power, **own)
        except (Exception, SystemExit) as error:
            raise _located(error, self._file) from error
        if not isinstance(problem, Problem):
            raise InputError(
                f"{self._file}: {self.__name__} must return a Problem, not {type(problem).__name__}"
            )
        return problem


def run_file(file: Path) -> dict[str, object]:
    """What a script defines. It may import its neighbours, and prints to standard error."""
    folder = str(file.resolve().parent)
    sys.path.insert(0, folder)
    try:
        with redirect_stdout(sys.stderr):
            return runpy.run_path(str(file), run_name="user_file")
    except (Exception, SystemExit) as error:
        raise _located(error, file) from error
    finally:
        if folder in sys.path:
            sys.path.remove(folder)
        if folder not in sys.path:  # for imports inside its functions; last, to hide no package
            sys.path.append(folder)


def _located(error: BaseException, file: Path) -> InputError:
    """The error, with the last line of `file` that led to it."""
    frames = list(traceback.walk_tb(error.__traceback__))
    if isinstance(error, InputError) and error.__cause__:  # as when a cost's own curve raised
        frames.extend(traceback.walk_tb(error.__cause__.__traceback__))
    # By their globals, since code that was sent to a worker has lost its file name.
    lines = [line for frame, line in frames if frame.f_globals.get("__file__") == str(file)]
    if isinstance(error, SyntaxError) and error.filename == str(file) and error.lineno:
        lines.append(error.lineno)
    place = f"{file}, line {lines[-1]}" if lines else file
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return InputError(f"{place}: {kind}{error.msg if isinstance(error, SyntaxError) else error}")
