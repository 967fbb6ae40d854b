"""What a study keeps of each solve."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from cranopt.solver.plan import Plan, added_costs_w
from cranopt.studies.grid import Case
from cranopt.studies.kept import encoded

ERROR = "error"  # the status of a solve that raised, beside those of a plan

_FROM_PLAN = (
    "total_power_w",
    "active_stations",
    "sleep_power_w",
    "activation_power_w",
    "load_power_w",
    "backhaul_power_w",
    "bits_per_joule",
    "lower_bound_w",
    "feasible_scale",
)
NUMBERS = (
    *_FROM_PLAN,
    "station_power_w",
    "active_fraction",
    "serving_links",
    "overloaded_links",
    "rejected_users",
    "mm_steps",
)
COLUMNS = ("drop", "seed", "status", *NUMBERS, "stop_reason", "message")


class Row(NamedTuple):
    """One finished solve. `trace` has the objectives and active stations of its MM steps."""

    number: int
    cells: dict[str, Any]
    trace: dict[str, list[float]] | None = None


def plan_row(number: int, case: Case, plan: Plan, traced: bool, keep: Iterable[str]) -> Row:
    cells = _blank(case, str(plan.status), plan.message)
    cells |= {name: encoded(plan, name) for name in keep}
    cells["stop_reason"] = str(plan.stop_reason)
    for name in _FROM_PLAN:
        cells[name] = None if (value := getattr(plan, name)) is None else float(value)
    if plan.clusters is not None and plan.overloaded is not None:
        added_w = sum(added_costs_w(plan.costs_w).values())
        cells.update(
            station_power_w=cells["total_power_w"] - cells["backhaul_power_w"] - added_w,
            active_fraction=cells["active_stations"] / plan.network.stations,
            serving_links=int(plan.clusters.sum()),
            overloaded_links=int(plan.overloaded.sum()),
            rejected_users=len(plan.rejected_users),
        )
    if plan.trace is None:
        return Row(number, cells)
    cells["mm_steps"] = len(plan.trace.objectives)
    trace = {name: getattr(plan.trace, name).tolist() for name in ("objectives", "active_stations")}
    return Row(number, cells, trace if traced and plan.found else None)


def error_row(number: int, case: Case, message: str) -> Row:
    return Row(number, _blank(case, ERROR, message[:2000]))


def _blank(case: Case, status: str, message: str) -> dict[str, Any]:
    known = {"drop": case.drop, "seed": case.seed, "status": status, "message": message}
    return case.labels | dict.fromkeys(COLUMNS) | known
