"""What a study keeps of each solve: its figures, and any arrays that were asked for, as JSON."""

import base64
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.errors import InputError, unknown_name
from cranopt.solver.plan import Plan, added_costs_w
from cranopt.studies.grid import Case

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
# A plan's arrays and numbers, and the channel that it was made for.
KEEPABLE = (
    *("channel", "target_mbps", "beamformers", "combiners", "groups"),
    *("quantization_w", "quantization_covariance_w", "transmit_w", "backhaul_mbps"),
    *("sinr", "rates_mbps", "subband_rates_mbps", "stream_rates_mbps", "stream_combiners"),
    *("rate_prices", "channel_gradient"),
    *("active", "active_chains", "clusters", "shared_links", "overloaded"),
    *("all_awake_power_w", "objective"),
)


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


def checked_names(given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple):
        raise InputError(
            f'keep is a list of a plan\'s fields, such as ["active"], not {given!r:.40}'
        )
    for name in names:
        if name not in KEEPABLE:
            raise unknown_name("field to keep", name, KEEPABLE)
    return tuple(sorted(set(names)))


def encoded(plan: Plan, name: str) -> Any:
    value = plan.network.channel if name == "channel" else getattr(plan, name)
    if not isinstance(value, np.ndarray):
        return value
    data = base64.b64encode(value.tobytes()).decode()
    return {"dtype": value.dtype.str, "shape": value.shape, "data": data}


def decoded(cell: dict[str, Any]) -> np.ndarray:
    try:
        data = base64.b64decode(cell["data"], validate=True)
        return np.frombuffer(data, cell["dtype"]).reshape(cell["shape"]).copy()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"a stored array is damaged: {error}") from error
