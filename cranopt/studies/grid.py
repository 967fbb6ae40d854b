"""A study as a numbered list of solves."""

import itertools
import math
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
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
        labels, values = [_label(key, key) for key in values], values.values()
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
