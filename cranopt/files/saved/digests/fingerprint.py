"""Digests of settings that are the same in every process, and change when their meaning does.

A user's function counts by its code and by every value that it reads, not by its name or place.
Installed libraries count by name. Pickles would not do: they hold paths and line numbers.

Stored studies hold these digests, so cranopt's own names count by where they lived when they
were released, and a field added since then counts only when it is set.
"""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cranopt.files.saved.digests.released import FIELDS, FORMER_NAMES, HOMES
from cranopt.ir import Constraints
from cranopt.model.network import Network
from cranopt.model.power.catalog import chains_of_tr38864
from cranopt.model.power.model import Station
from cranopt.model.statistics import SampleMoments
from cranopt.model.traffic import Traffic
from cranopt.scenarios import Area
from cranopt.solver.plan import Plan, added_costs_w
from cranopt.strategies import BUILT_IN
from cranopt.strategies.base import BaseStrategy


class Fingerprinter:
    """Digests values, and notes in `own_modules` the user's modules that they come from."""

    def __init__(self) -> None:
        self.own_modules: set[ModuleType] = set()
        # Holding each value keeps its id from being reused.
        self._seen: dict[int, tuple[object, str]] = {}

    def __call__(self, value: object) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is None or isinstance(value, str | int | float | complex):
            return repr(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            text = "\0".join(map(self, self._parts(value)))
            self._seen[id(value)] = value, self(text.encode(errors="backslashreplace"))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[object]:
        if type(value) in (list, tuple):
            return ["sequence", *value]
        if type(value) in (set, frozenset):
            return ["set", *sorted(map(self, value))]
        if type(value) is dict:
            return ["dict", *sorted(self(key) + self(item) for key, item in value.items())]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.tobytes()]
        if isinstance(value, ModuleType):
            return ["module", value.__name__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, CellType):
            return _contents(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, BaseStrategy) and (home := _function_home(value)):
            return [home, value.__name__, None]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if callable(value) and (inner := getattr(value, "__wrapped__", None)) is not None:
            return [inner]  # a cached or compiled function
        return _state(value)

    def _function(self, function: FunctionType) -> list[object]:
        closure = function.__closure__
        if not self._is_own(function.__globals__.get("__name__")):
            return [_home(function), function.__qualname__, closure]
        names = sorted(set(_names(function.__code__)))
        read = self._read(function.__globals__, names, set())
        for held in (value for cell in closure or () for value in _contents(cell)):
            if isinstance(held, ModuleType) and self._is_own(held.__name__):
                read += self._read(vars(held), names, set())
        return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, read]

    def _read(self, space: Mapping[str, Any], names: list[str], entered: set[str]) -> list[object]:
        """What code that mentions `names` can reach in a namespace, the user's modules included."""
        found: list[object] = []
        for name in names:
            if name not in space or name in ("__file__", "__name__"):
                continue
            found.append((name, value := space[name]))
            is_new_module = isinstance(value, ModuleType) and value.__name__ not in entered
            if is_new_module and self._is_own(value.__name__):
                found += self._read(vars(value), names, entered | {value.__name__})
        return found

    def _class(self, kind: type) -> list[object]:
        if not self._is_own(kind.__module__):
            return [_home(kind), _released_name(kind)]
        members = {
            name: getattr(member, "__func__", member)
            for name, member in vars(kind).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
            if name != "__annotate_func__"  # which from Python 3.14 holds the class's line number
        }
        return [kind.__bases__, members]

    def _is_own(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        if module.__name__.partition(".")[0] == "cranopt":
            return False
        file = getattr(module, "__file__", None)
        if file is None or _is_installed(file):
            return False
        self.own_modules.add(module)
        return True


def _home(value: type | FunctionType) -> str:
    """The module of a class, function or method: for one of ours, where it was released."""
    return _released_home(value) or value.__module__


def _function_home(strategy: BaseStrategy) -> str | None:
    """Where a built-in strategy lived, if it was released as a function."""
    if type(strategy) is not type(BUILT_IN.get(strategy.name)):
        return None
    homes = (home for _, home, names in HOMES if strategy.__name__ in names.split())
    return next((f"cranopt.{home}" for home in homes), None)


def _released_name(value: type | FunctionType) -> str:
    name = value.__qualname__
    return FORMER_NAMES.get(name, name) if _is_ours(value) else name


def _is_ours(value: type | FunctionType) -> bool:
    return str(value.__module__).partition(".")[0] == "cranopt"


def _released_home(value: type | FunctionType) -> str | None:
    if not _is_ours(value):
        return None
    name = _released_name(value).partition(".")[0]
    for public, home, names in HOMES:
        if name in names.split() and (public is None or _is_public(value, public, name)):
            return f"cranopt.{home}"
    return None


def _is_public(value: type | FunctionType, module: str, name: str) -> bool:
    """Whether `value` is the `name` that `module` exports, and not an internal namesake."""
    try:
        found = getattr(importlib.import_module(module), name)
    except ImportError:  # its extra is missing, so this is a namesake
        return False
    return bool(found.__module__ == value.__module__)


def _unset_additions(value: object) -> set[str]:
    """The fields that a class has gained since its release, and that hold their defaults."""
    unset = _redundant_fields(value)
    digest = Fingerprinter()
    for kind in type(value).__mro__:
        if _released_name(kind) not in FIELDS or not _released_home(kind):
            continue
        defaults = {name: each.default for name, each in inspect.signature(kind).parameters.items()}
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if field.default_factory is not dataclasses.MISSING:
                defaults[field.name] = field.default_factory()
        for name in defaults.keys() - unset - set(FIELDS[_released_name(kind)].split()):
            if hasattr(value, name) and digest(getattr(value, name)) == digest(defaults[name]):
                unset.add(name)
    return unset


def _redundant_fields(value: object) -> set[str]:
    """The fields that a class has gained since its release, and that say nothing new."""
    unset = set()
    if isinstance(value, Plan) and not added_costs_w(value.costs_w):
        unset.add("costs_w")  # it only repeats four fields of the first release
    if isinstance(value, Plan):
        unset |= {"active_chains", "slopes"}  # they follow from the beams
    if isinstance(value, Plan) and value.groups is not None:
        unset |= {"streams", "stream_rates_mbps"}  # they follow from the groups
    if isinstance(value, SampleMoments) and not value.adapts:
        unset |= {"channels", "precoders"}  # the moments follow from them
    if isinstance(value, Network):
        unset.add("mean_gain")  # scenarios set it since, and it changes no plan
    if isinstance(value, Area):
        unset.add("draws_version")  # an area of release 0.3.0 has gained it by being loaded
    if isinstance(value, Station) and value.chains == chains_of_tr38864(value):
        unset.add("chains")  # it follows from the other fields
    if isinstance(value, Constraints):
        unset.add("_opens_link")
    if isinstance(value, Traffic):
        unset.add("record")  # it names the file, and changes no plan
    return unset


@functools.cache
def _is_installed(file: str) -> bool:
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).resolve().is_relative_to(Path(root).resolve()) for root in roots)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _contents(cell: CellType) -> list[object]:
    try:
        return [cell.cell_contents]
    except ValueError:  # a variable that is not assigned yet
        return []


def _state(value: object) -> list[object]:
    """What `copy` would rebuild the object from. A lock or an open file counts by its type."""
    if isinstance(value, Constraints):  # whose links were part of its state when it was released
        _ = value.entry_link, value.link_user, value.link_station
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(recipe, str):
        return [type(value), recipe]
    parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
    if unset := _unset_additions(value):
        if isinstance(value, tuple):
            items = zip(value._fields, value, strict=True)  # type: ignore[attr-defined]
            parts[1] = type(value), *(item for name, item in items if name not in unset)
        elif isinstance(parts[2], dict):  # an object without attributes has None for its state
            parts[2] = {name: item for name, item in parts[2].items() if name not in unset} or None
    return parts
