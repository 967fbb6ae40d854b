"""A study as a numbered list of solves, and whether the scenario or `solve` gets each setting."""

import inspect
import itertools
import math
import sys
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import whole
from cranopt._base.errors import InputError
from cranopt.model.network import Network

MAX_SOLVES = 1_000_000
_BATCH = 4  # solves that travel together: enough to hide the cost of a message and a commit

Scenario = Callable[..., Network] | Network
Label = str | int | float | bool | None
Batch = tuple[int, ...]
SOLVE_SETTINGS = (
    "rate_mbps",
    "strategy",
    "method",
    "power",
    "backend",
    "majorizer",
    "effort",
    "time_limit_s",
    "max_iterations",
    "admit",
)
# These came later, so a scenario that has an argument of such a name keeps it.
_LATER_SETTINGS = ("sinr_db", "outage", "streams")
_NOT_A_STRATEGYS = (*SOLVE_SETTINGS, "sinr_db", "outage")
_STATING = ("rate_mbps", "sinr_db", "strategy", "power", "streams")
# Applied to the finished network, unless the scenario has an argument of that name.
_OVERRIDES = (
    "backhaul_limit_mbps",
    "bandwidth_hz",
    "cluster_size",
    "max_power_w",
    "noise_w",
    "quantizer_gap_db",
    "snr_gap_db",
    "subbands",
)


class Axis(NamedTuple):
    """One setting's values, and how each appears in the results."""

    name: str
    labels: tuple[Label, ...]
    values: tuple[Any, ...]


class Case(NamedTuple):
    """One solve."""

    labels: dict[str, Label]
    drop: int
    seed: int
    network_settings: dict[str, Any]
    solve_settings: dict[str, Any]


@dataclass(frozen=True)
class Grid:
    """Solves are numbered by network settings, then drop, then solve settings.

    MM traces are kept for the solves at `traced_mbps`, and the fields in `keep` for all.
    """

    scenario: Scenario
    network_axes: tuple[Axis, ...]
    solve_axes: tuple[Axis, ...]
    drops: int
    seed: int
    traced_mbps: float | None = None
    keep: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        vars(self).update(
            drops=whole("drops", self.drops, 1, MAX_SOLVES),
            seed=whole("seed", self.seed, 0, 2**32 - 1),
        )
        if self.size > MAX_SOLVES:
            raise InputError(
                f"the study has {self.size:,} solves, past the limit of {MAX_SOLVES:,}; "
                "use fewer drops or values, or split it into studies with different seeds"
            )

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.network_axes + self.solve_axes

    @property
    def solves_per_network(self) -> int:
        return math.prod(len(axis.values) for axis in self.solve_axes)

    @property
    def size(self) -> int:
        return self.drops * math.prod(len(axis.values) for axis in self.axes)

    def case(self, number: int) -> Case:
        counts = [len(axis.values) for axis in self.axes]
        counts.insert(len(self.network_axes), self.drops)
        picks = [int(pick) for pick in np.unravel_index(number, counts)]
        drop = picks.pop(len(self.network_axes))
        chosen = list(zip(self.axes, picks, strict=True))
        values = {axis.name: axis.values[pick] for axis, pick in chosen}
        return Case(
            {axis.name: axis.labels[pick] for axis, pick in chosen},
            drop,
            self.seed * MAX_SOLVES + drop,  # so that studies with different seeds share no drop
            {axis.name: values[axis.name] for axis in self.network_axes},
            {axis.name: values[axis.name] for axis in self.solve_axes},
        )

    def batches(self, done: Container[int]) -> Iterator[Batch]:
        """The solves not yet done, a few on the same network at a time."""
        left = (number for number in range(self.size) if number not in done)
        per_network = self.solves_per_network
        for _, numbers in itertools.groupby(left, lambda number: number // per_network):
            while batch := tuple(itertools.islice(numbers, _BATCH)):
                yield batch


def axis_of(name: str, given: object) -> Axis:
    """A list is swept, a dict is swept with its keys as labels, and anything else is fixed."""
    if isinstance(given, Iterator | set | frozenset):
        raise InputError(f"{name} is a {type(given).__name__}; give the values to sweep as a list")
    values: Any = given
    if isinstance(given, range):
        values = given[: MAX_SOLVES + 1]
    elif isinstance(given, str | type) or not hasattr(given, "__len__") or callable(given):
        values = [given]
    elif isinstance(given, np.ndarray) and given.ndim == 0:
        values = [given.item()]
    if not 0 < len(values) <= MAX_SOLVES:
        raise InputError(f"{name} must have from 1 to {MAX_SOLVES:,} values")
    if isinstance(values, Mapping):
        labels = [_label(key, key) for key in values]
        values = values.values()
    else:
        labels = [_label(value, f"{name} {index}") for index, value in enumerate(values)]
    seen: set[Label] = set()
    for label in labels:
        if label in seen:
            raise InputError(f"{name} lists {label!r} twice; name its values in a dictionary")
        seen.add(label)
    return Axis(name, tuple(labels), tuple(values))


def _label(value: object, otherwise: object) -> Label:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    name = getattr(value, "__name__", "")
    return name if isinstance(name, str) and name.isidentifier() else str(otherwise)


def setting_names(scenario: Scenario) -> list[str]:
    return list(
        dict.fromkeys(
            [*SOLVE_SETTINGS, *_LATER_SETTINGS, *scenario_parameters(scenario)[0], *_OVERRIDES]
        )
    )


def draw_network(scenario: Scenario, case: Case) -> Network:
    own, takes_any = scenario_parameters(scenario)
    given = dict(case.network_settings)
    if str(given.get("cluster_size")).lower() == "all":
        given["cluster_size"] = sys.maxsize
    changes = {name: given.pop(name) for name in _OVERRIDES if name in given and name not in own}
    if takes_any:  # the scenario may set its noise by one, and sample its channel by the other
        given |= {name: changes[name] for name in ("bandwidth_hz", "subbands") if name in changes}
    network = scenario if isinstance(scenario, Network) else scenario(seed=case.seed, **given)
    if not isinstance(network, Network):
        raise InputError(f"the scenario must return a Network, not {type(network).__name__}")
    cluster_size = changes.pop("cluster_size", None)
    network = network.replace(**changes) if changes else network
    if cluster_size is not None:  # in place of the scenario's clusters, so that it can widen them
        network = network.replace(candidates=None).with_strongest(cluster_size)
    return network


def scenario_parameters(scenario: Scenario) -> tuple[dict[str, inspect.Parameter], bool]:
    """The scenario's named arguments but for `seed`, and whether it takes any others."""
    if isinstance(scenario, Network):
        return {}, False
    if not callable(scenario):
        raise InputError(
            "scenario must be a Network or a function that returns one, such as "
            f"cranopt.scenarios.hexagonal, not {scenario!r:.40}"
        )
    every = inspect.signature(scenario).parameters.values()
    named = {p.name: p for p in every if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = any(p.kind == p.VAR_KEYWORD for p in every)
    if named.pop("seed", None) is None and not takes_any:
        raise InputError("the scenario must take an argument named seed, which picks the drop")
    return named, takes_any


def solve_setting_names(scenario: Scenario, strategies: Iterable[object]) -> list[str]:
    """Those that leave the network as it is."""
    taken = {*scenario_parameters(scenario)[0], *_OVERRIDES}
    others = [
        *_LATER_SETTINGS,
        *(name for each in strategies for name in strategy_parameters(each)),
    ]
    return [*SOLVE_SETTINGS, *(name for name in others if name not in taken)]


def solve_arguments(case: Case) -> tuple[dict[str, Any], dict[str, Any]]:
    """For `formulate`, with a strategy function's own arguments bound to it, and for `solve`."""
    given = case.solve_settings
    strategy = given["strategy"]
    own = {name: given[name] for name in strategy_parameters(strategy) if name in given}
    names = {*SOLVE_SETTINGS, *_LATER_SETTINGS} & (given.keys() - own.keys())
    stated = {name: given[name] for name in names if name in _STATING}
    options = {name: given[name] for name in names if name not in _STATING}
    return stated | {"strategy": partial(strategy, **own) if own else strategy}, options


def strategy_parameters(strategy: object) -> dict[str, inspect.Parameter]:
    """A function's named arguments after the network, the rates and the power model."""
    try:
        every = list(inspect.signature(strategy).parameters.values())  # type: ignore[arg-type]
    except (TypeError, ValueError):  # a name, or a callable that does not tell
        return {}
    named = [p for p in every[3:] if p.kind == p.POSITIONAL_OR_KEYWORD]
    named += [p for p in every if p.kind == p.KEYWORD_ONLY]
    return {p.name: p for p in named if p.name not in _NOT_A_STRATEGYS}
