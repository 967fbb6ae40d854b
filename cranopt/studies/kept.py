"""The fields of each plan that a study is asked to keep, and their form in a row of JSON."""

import base64
from typing import Any

import numpy as np

from cranopt._base.errors import InputError, unknown_name
from cranopt.solver.plan import Plan

# A plan's arrays and numbers, and the channel that it was made for.
KEEPABLE = (
    *("channel", "target_mbps", "beamformers", "combiners", "groups"),
    *("quantization_w", "quantization_covariance_w", "transmit_w", "backhaul_mbps"),
    *("sinr", "rates_mbps", "subband_rates_mbps"),
    *("active", "active_chains", "clusters", "shared_links", "overloaded"),
    *("all_awake_power_w", "objective"),
)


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
