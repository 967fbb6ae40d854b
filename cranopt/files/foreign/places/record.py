"""A list once it is read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from cranopt._base.arrays import Floats

T = TypeVar("T")


@dataclass(frozen=True)
class Places:
    """Coordinates as (latitude, longitude) if `degrees`, and otherwise metres east and north.

    `lines` has the number of each place's line, or of whatever `noun` the file counts in.
    `unit_assumed` says that nothing stated the metres. `details` has the further columns that
    were asked for and found, by role.
    """

    coordinates: Floats
    degrees: bool
    names: list[str] | None
    types: list[str] | None
    antennas: list[int | None] | None
    max_power_w: list[float] | None
    lines: list[int]
    noun: str
    unit_assumed: bool
    details: dict[str, list[Any]] = field(default_factory=dict)

    def take(self, indices: Sequence[int]) -> "Places":
        """Only these places."""

        def some(values: list[T] | None) -> list[T] | None:
            return None if values is None else [values[index] for index in indices]

        return replace(
            self,
            coordinates=self.coordinates[list(indices)],
            names=some(self.names),
            types=some(self.types),
            antennas=some(self.antennas),
            max_power_w=some(self.max_power_w),
            lines=[self.lines[index] for index in indices],
            details={role: some(column) or [] for role, column in self.details.items()},
        )

    def label(self, index: int) -> str:
        """Such as "line 5 ('Delta')"."""
        name = f" ({self.names[index][:40]!r})" if self.names and self.names[index] else ""
        return f"{self.noun} {self.lines[index]}{name}"


def first_few(labels: Sequence[str], count: int) -> str:
    """Up to five labels, and how many of `count` they leave out."""
    return ", ".join(labels[:5]) + (f" and {count - 5:,} more" if count > 5 else "")
