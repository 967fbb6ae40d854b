"""Verified minimum-power plans for cloud radio access networks.

    network = cranopt.Network(channel, noise_w=1e-11)  # channel is (users, transmit antennas)
    plan = cranopt.solve(network, 20)  # Mbit/s for each user

See `help(cranopt.solve)`, `help(cranopt.Plan)`, and `formulate` for constraints of your own.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cranopt._base.errors import CranoptError, InputError, UnavailableError
from cranopt._version import __version__

if TYPE_CHECKING:
    from cranopt import (
        backends,
        converters,
        export,
        ir,
        majorizers,
        mm,
        oran,
        plots,
        power,
        scenarios,
        strategies,
        studies,
        units,
    )
    from cranopt._base.deadline import Progress
    from cranopt.files import (
        load_area,
        load_network,
        load_plan,
        load_traffic,
        save_area,
        save_network,
        save_plan,
        save_stations,
        save_tables,
    )
    from cranopt.ir import Problem
    from cranopt.ir.streams import Stream
    from cranopt.ir.uplink import Uplink, UplinkPlan
    from cranopt.model.cells import Cells
    from cranopt.model.network import Network
    from cranopt.model.traffic import Traffic
    from cranopt.operation.days import day
    from cranopt.operation.days.result import Day
    from cranopt.operation.patterns import sleep_pattern
    from cranopt.operation.patterns.result import Pattern, load_pattern, save_pattern
    from cranopt.operation.shutdown import Shutdown, load_shutdown, replay, save_shutdown, shutdown
    from cranopt.power import PowerModel
    from cranopt.reports.day_folder import save_day
    from cranopt.solver.fading import FadingRates, fade
    from cranopt.solver.plan import Plan, Status
    from cranopt.solver.verbs import (
        Plans,
        compare,
        evaluate,
        max_rate,
        most_efficient,
        solve,
        solve_many,
    )
    from cranopt.strategies.formulating import formulate

# Loaded on first use, so that importing cranopt costs nothing.
_HOMES = {
    "Cells": "model.cells",
    "FadingRates": "solver.fading",
    "Network": "model.network",
    "Pattern": "operation.patterns",
    "Plan": "solver.plan",
    "PowerModel": "power",
    "Problem": "ir",
    "Progress": "_base.deadline",
    "Shutdown": "operation.shutdown",
    "Status": "solver.plan",
    "Stream": "ir.streams",
    "Uplink": "ir.uplink",
    "UplinkPlan": "ir.uplink",
    "compare": "solver.verbs",
    "solve_many": "solver.verbs",
    "Plans": "solver.verbs",
    "day": "operation.days",
    "Day": "operation.days.result",
    "Traffic": "model.traffic",
    "evaluate": "solver.verbs",
    "fade": "solver.fading",
    "formulate": "strategies.formulating",
    "load_area": "files",
    "load_network": "files",
    "load_pattern": "operation.patterns.result",
    "load_plan": "files",
    "load_shutdown": "operation.shutdown",
    "load_traffic": "files",
    "max_rate": "solver.verbs",
    "most_efficient": "solver.verbs",
    "replay": "operation.shutdown",
    "save_area": "files",
    "save_day": "reports.day_folder",
    "save_network": "files",
    "save_pattern": "operation.patterns.result",
    "save_plan": "files",
    "save_shutdown": "operation.shutdown",
    "save_stations": "files",
    "save_tables": "files",
    "shutdown": "operation.shutdown",
    "sleep_pattern": "operation.patterns",
    "solve": "solver.verbs",
}

__all__ = [
    "Cells",
    "CranoptError",
    "Day",
    "FadingRates",
    "InputError",
    "Network",
    "Pattern",
    "Plan",
    "Plans",
    "PowerModel",
    "Problem",
    "Progress",
    "Shutdown",
    "Status",
    "Stream",
    "Traffic",
    "UnavailableError",
    "Uplink",
    "UplinkPlan",
    "__version__",
    "backends",
    "compare",
    "converters",
    "day",
    "evaluate",
    "export",
    "fade",
    "formulate",
    "ir",
    "load_area",
    "load_network",
    "load_pattern",
    "load_plan",
    "load_shutdown",
    "load_traffic",
    "majorizers",
    "max_rate",
    "mm",
    "most_efficient",
    "oran",
    "plots",
    "power",
    "replay",
    "save_area",
    "save_day",
    "save_network",
    "save_pattern",
    "save_plan",
    "save_shutdown",
    "save_stations",
    "save_tables",
    "scenarios",
    "shutdown",
    "sleep_pattern",
    "solve",
    "solve_many",
    "strategies",
    "studies",
    "units",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        found = globals()[name] = getattr(importlib.import_module(f"cranopt.{_HOMES[name]}"), name)
        return found
    if name in __all__ or name == "testing":  # `testing` needs an extra, so `*` leaves it out
        return importlib.import_module(f"cranopt.{name}")
    raise AttributeError(f"module 'cranopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
