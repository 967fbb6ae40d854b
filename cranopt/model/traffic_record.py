"""An account of how a file became a `Traffic`."""

from dataclasses import dataclass

from cranopt._base.errors import counted


@dataclass(frozen=True, kw_only=True)
class TrafficRecord:
    """What `load_traffic` read. Printing it gives the notice that the command shows.

    Attributes:
        path, rows: the file, and its rows of data.
        columns: the titles by role: "time", "traffic", "cell", "price", "CO2" and "not used".
        slots, meaning: how many slots came of it, and whom their shares are for.
        span: the log's first and last time, if it runs over dates.
        days: the number of dates that have a reading.
        percentile: the one taken over the days, or None for their mean.
        peak, peak_time: the largest load of the result in the file's own unit, and its slot.
        scaled: whether the values were divided by their peak.
        gaps: readings that are missing at the log's usual step.
        notes: whatever else was assumed or converted.
    """

    path: str
    rows: int
    columns: dict[str, tuple[str, ...]]
    slots: int
    meaning: str
    span: tuple[str, str] | None
    days: int
    percentile: float | None
    peak: float
    peak_time: str
    scaled: bool
    gaps: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"read {self.path}: {counted(self.slots, 'slot')}, with {self.meaning}"]
        lines.append("; ".join(f"{role}: {_listed(of)}" for role, of in self.columns.items()))
        if self.span is not None:
            taken = "the mean" if self.percentile is None else f"percentile {self.percentile:g}"
            over = (
                f", on {counted(self.days, 'day')}; took {taken} of each slot"
                if self.days > 1
                else ""
            )
            lines.append(f"{counted(self.rows, 'row')} from {self.span[0]} to {self.span[1]}{over}")
        if self.scaled:
            lines.append(f"scaled to the peak: {self.peak:.6g} at {self.peak_time} is 100%")
        else:
            lines.append(f"the largest share is {self.peak:.1%}, at {self.peak_time}")
        if self.gaps:
            lines.append(f"gaps: {counted(self.gaps, 'reading')} missing, and not counted as zero")
        return "\n  ".join([*lines, *self.notes])


def _listed(titles: tuple[str, ...]) -> str:
    shown = ", ".join(repr(title[:40]) for title in titles[:8])
    return shown + (f" and {len(titles) - 8:,} more" if len(titles) > 8 else "")
