"""Who gets each of a study's settings: the scenario, the strategy function or `solve`."""

import inspect
import sys
from collections.abc import Iterable
from functools import partial
from typing import Any

from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.studies.grid import Case, Scenario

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
_LATER_SETTINGS = ("sinr_db", "outage")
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


def solve_arguments(case: Case) -> dict[str, Any]:
    """For `solve`, with a strategy function's own arguments bound to it."""
    given = case.solve_settings
    arguments = {name: given[name] for name in (*SOLVE_SETTINGS, *_LATER_SETTINGS) if name in given}
    strategy = given["strategy"]
    own = {name: given[name] for name in strategy_parameters(strategy) if name in given}
    return arguments | {"strategy": partial(strategy, **own)} if own else arguments


def strategy_parameters(strategy: object) -> dict[str, inspect.Parameter]:
    """A function's named arguments after the network, the rates and the power model."""
    try:
        every = list(inspect.signature(strategy).parameters.values())  # type: ignore[arg-type]
    except (TypeError, ValueError):  # a name, or a callable that does not tell
        return {}
    named = [p for p in every[3:] if p.kind == p.POSITIONAL_OR_KEYWORD]
    named += [p for p in every if p.kind == p.KEYWORD_ONLY]
    return {p.name: p for p in named if p.name not in (*SOLVE_SETTINGS, *_LATER_SETTINGS)}
