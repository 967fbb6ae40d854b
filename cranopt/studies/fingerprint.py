"""Digests of settings that are the same in every process, and change when their meaning does.

A user's function counts by its code and by every value that it reads, not by its name or place.
Installed libraries count by name. Pickles would not do: they hold paths and line numbers.

Stored studies hold these digests, so cranopt's own names count by where they lived in the first
release, and a field added since then counts only when it is set.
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

from cranopt.network import Network
from cranopt.plan import Plan, added_costs_w

# These two tables record the first release, and must not follow the code.
# Where the names are public (None for the inner parts of power models), and where they lived.
_HOMES = (
    ("cranopt", "errors", "CranoptError InputError UnavailableError"),
    ("cranopt", "files.networks", "load_network save_network"),
    ("cranopt", "files.plan_tables", "save_tables"),
    ("cranopt", "files.plans", "load_plan save_plan"),
    ("cranopt", "ir.problem", "Problem"),
    ("cranopt", "network", "Network"),
    ("cranopt", "plan", "Plan Status"),
    ("cranopt", "planning.comparing", "compare"),
    ("cranopt", "planning.operating", "max_rate most_efficient"),
    ("cranopt", "planning.solving", "solve"),
    ("cranopt", "power.model", "PowerModel"),
    ("cranopt", "search.watch", "Progress"),
    ("cranopt", "strategies", "formulate"),
    ("cranopt.backends", "backends.base", "Backend Solution"),
    ("cranopt.backends", "backends.cvxpy", "CvxpyBackend"),
    ("cranopt.backends", "backends.duality", "DualityBackend"),
    ("cranopt.backends", "backends.mosek", "MosekBackend"),
    ("cranopt.backends", "backends.pyomo", "PyomoBackend"),
    ("cranopt.converters", "converters", "from_sionna from_deepmimo from_quadriga"),
    ("cranopt.export", "export", "pyomo_model"),
    ("cranopt.ir", "ir.constraints", "Constraints Point"),
    ("cranopt.ir", "ir.subproblem", "Subproblem"),
    ("cranopt.majorizers", "ir.terms", "Majorizer"),
    ("cranopt.majorizers", "majorizers", "Concave Log Exp Gaussian Arctan Lp"),
    ("cranopt.mm", "mm.driver", "minimize Iteration"),
    ("cranopt.mm", "mm.trace", "Trace Stop"),
    ("cranopt.plots", "plots.breakdown", "power_breakdown"),
    ("cranopt.plots", "plots.iterations", "convergence"),
    ("cranopt.plots", "plots.maps", "plan_map"),
    ("cranopt.plots", "plots.sweeps", "sweep"),
    (
        "cranopt.power",
        "power.catalog",
        "earth square_root_amplifier doherty_amplifier optical_link fixed_plus_per_bit_link",
    ),
    ("cranopt.power", "power.curves", "Curve Linear Step PowerLaw PiecewiseLinear"),
    ("cranopt.power", "power.model", "Station Backhaul"),
    ("cranopt.power", "power.tree", "backhaul_tree"),
    ("cranopt.scenarios", "scenarios.hexagons", "hexagonal"),
    ("cranopt.scenarios", "scenarios.site_lists", "sites"),
    (
        "cranopt.strategies",
        "strategies",
        "Strategy data_sharing compression single_bs per_cell_comp",
    ),
    ("cranopt.studies", "studies.paper_grid", "paper"),
    ("cranopt.studies", "studies.running", "run"),
    ("cranopt.studies", "studies.tables", "load"),
    ("cranopt.testing", "testing.backends", "check_backend"),
    ("cranopt.testing", "testing.draws", "networks points"),
    ("cranopt.testing", "testing.majorizers", "check_majorizer"),
    ("cranopt.testing", "testing.power", "check_power_model"),
    ("cranopt.units", "units", "db_to_ratio ratio_to_db dbm_to_w w_to_dbm noise_w"),
    (None, "power.catalog", "_Doherty"),
    (None, "power.curves", "_Sum _Function"),
    (None, "power.model", "Hop BackhaulTree"),
)
_FIELDS = {
    "Arctan": "station_tau_w link_tau_w",
    "Backhaul": "load capacity_mbps",
    "BackhaulTree": "hops link",
    "Concave": "station_tau_w link_tau_w",
    "Constraints": (
        "channel sinr_targets antenna_station allowed max_power_w compressed max_signal_ratio "
        "entry_user entry_antenna entry_link entry_station link_user link_station"
    ),
    "CvxpyBackend": "solver options",
    "DualityBackend": "",
    "Exp": "station_tau_w link_tau_w",
    "Gaussian": "station_tau_w link_tau_w",
    "Hop": "stations sleep_w active_w",
    "Iteration": "index objective active_stations point",
    "Linear": "gain offset_w",
    "Log": "station_tau_w link_tau_w",
    "Lp": "station_tau_w link_tau_w p",
    "MosekBackend": "options",
    "Network": (
        "channel antennas noise_w max_power_w bandwidth_hz candidates snr_gap_db "
        "quantizer_gap_db backhaul_limit_mbps combiners station_positions_m user_positions_m "
        "station_cells user_cells station_names user_names station_types"
    ),
    "PiecewiseLinear": "loads watts",
    "Plan": (
        "status stop_reason message network target_mbps strategy method backend majorizer "
        "versions trace beamformers quantization_w combiners total_power_w sleep_power_w "
        "activation_power_w load_power_w backhaul_power_w all_awake_power_w transmit_w sinr "
        "rates_mbps backhaul_mbps active clusters overloaded lower_bound_w rejected_users "
        "blamed_users blamed_stations feasible_scale"
    ),
    "Point": "coefficients quantization_w",
    "PowerLaw": "gain exponent",
    "PowerModel": "station backhaul",
    "Progress": "stage fraction total_power_w lower_bound_w",
    "PyomoBackend": "solver options",
    "Solution": "status point message user_prices station_prices antenna_prices",
    "Station": "sleep_w active_w load max_power_w",
    "Step": "height_w above",
    "Subproblem": (
        "constraints max_power_w beam_weights noise_weights log_weights curvatures knees_w"
    ),
    "Trace": "objectives active_stations stop_reason message point",
    "_Doherty": "max_power_w efficiency ways",
    "_Function": "function",
    "_Sum": "parts",
}
_RELEASED = {name: (public, home) for public, home, names in _HOMES for name in names.split()}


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
            return [_home(kind), kind.__qualname__]
        members = {
            name: getattr(member, "__func__", member)
            for name, member in vars(kind).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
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
    """The module of a class, function or method: for one of ours, that of the first release."""
    name = value.__qualname__.partition(".")[0]
    return f"cranopt.{_RELEASED[name][1]}" if _is_released(value) else value.__module__


def _is_released(value: type | FunctionType) -> bool:
    name = value.__qualname__.partition(".")[0]
    if name not in _RELEASED or str(value.__module__).partition(".")[0] != "cranopt":
        return False
    if (public := _RELEASED[name][0]) is None:
        return True
    try:  # an internal namesake must not pass for the public one
        found = getattr(importlib.import_module(public), name)
    except ImportError:  # its extra is missing, so this is a namesake
        return False
    return bool(found.__module__ == value.__module__)


def _unset_additions(value: object) -> set[str]:
    """The fields that a class has gained since the first release, and that hold their defaults."""
    unset, digest = set(), Fingerprinter()
    for kind in type(value).__mro__:
        if kind.__qualname__ not in _FIELDS or not _is_released(kind):
            continue
        defaults = {name: each.default for name, each in inspect.signature(kind).parameters.items()}
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if field.default_factory is not dataclasses.MISSING:
                defaults[field.name] = field.default_factory()
        for name in defaults.keys() - _FIELDS[kind.__qualname__].split():
            if hasattr(value, name) and digest(getattr(value, name)) == digest(defaults[name]):
                unset.add(name)
    if isinstance(value, Plan) and not added_costs_w(value.costs_w):
        unset.add("costs_w")  # it only repeats four fields of the first release
    if isinstance(value, Network):
        unset.add("mean_gain")  # scenarios set it since, and it changes no plan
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
