"""Checking a study's settings.

A mistake that would spoil every solve is refused here, before anything is stored.
"""

import difflib
import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cranopt import scenarios, strategies
from cranopt._base.arrays import numeric, one_per
from cranopt._base.errors import InputError, unknown_name
from cranopt.backends import registry
from cranopt.model.network import Network
from cranopt.solver.refusals import require_support, unbuilt_for
from cranopt.solver.request import OPTIONS, checked_user_outages, request_for
from cranopt.strategies import power_choice
from cranopt.strategies.formulating import checked_rates, formulate, targets_mbps
from cranopt.studies.grid import (
    SOLVE_SETTINGS,
    Axis,
    Case,
    Grid,
    Label,
    Scenario,
    axis_of,
    draw_network,
    scenario_parameters,
    setting_names,
    solve_arguments,
    solve_setting_names,
    strategy_parameters,
)
from cranopt.studies.rows import COLUMNS, checked_names

_OWN_NAMES = ("scenario", "drops", "seed", "keep")
_DECISIVE = ("strategy", "power", "method", "backend", "streams", "outage")
_MOST_CHECKED_NETWORKS = 64
_MOST_CHECKED_SOLVES = 1024


def grid_for(
    scenario: Scenario,
    settings: Mapping[str, object],
    drops: int,
    seed: int,
    traced_mbps: float | None = None,
) -> Grid:
    """The checked grid. Settings are sorted by name, so that their order changes nothing."""
    own, takes_any = scenario_parameters(scenario)
    settings = {"strategy": "data-sharing", "method": "search", **settings}
    keep = () if "keep" in own else checked_names(settings.pop("keep", ()))
    functions = axis_of("strategy", settings["strategy"]).values
    for_solve = solve_setting_names(scenario, functions)
    known = [*setting_names(scenario), *for_solve]
    for name in settings:
        # A scenario's **kwargs would swallow a slip such as "stratgy".
        mistyped = not takes_any or difflib.get_close_matches(name, SOLVE_SETTINGS, 1, 0.85)
        if name not in known and mistyped:
            raise unknown_name("setting", name, [*dict.fromkeys(known), *_OWN_NAMES])
        if name in COLUMNS:
            raise InputError(f"{name!r} is a column of the results; rename that argument")
    parameters = [*own.values(), *(p for f in functions for p in strategy_parameters(f).values())]
    targets = [] if "sinr_db" in settings and "sinr_db" in for_solve else ["rate_mbps"]
    for name in (*targets, *(each.name for each in parameters if each.default is each.empty)):
        if name not in settings:
            raise InputError(f"the study needs {name}: one value, or a list of values to sweep")
    axes = [axis_of(name, settings[name]) for name in sorted(settings)]
    grid = Grid(
        scenario,
        tuple(axis for axis in axes if axis.name not in for_solve),
        tuple(axis for axis in axes if axis.name in for_solve),
        drops,
        seed,
        traced_mbps,
        keep,
    )
    switches = {"admit", *(each.name for each in parameters if isinstance(each.default, bool))}
    for axis in grid.axes:
        if axis.name in switches:
            _check_switch(axis)
    for axis in grid.solve_axes:
        _check_solve_axis(axis)
    _check_proofs(grid)
    _try_networks(grid)
    _try_channel_models(grid)
    return grid


def check_strategy_functions(grid: Grid) -> None:
    """What a function or a choice of streams is not built for shows only in the problem.

    A refusal counts if the next drop meets it too. Any other error is left to that solve's row.
    """
    if not (any(map(callable, _values(grid, "strategy"))) or _values(grid, "streams")):
        return
    per_network = grid.solves_per_network
    firsts = range(0, grid.size, grid.drops * per_network)[:_MOST_CHECKED_NETWORKS]
    for first in firsts:
        refusals = _refusals(grid, first)
        if refusals and grid.drops > 1:
            again = _refusals(grid, first + per_network)
            refusals = {choice: words for choice, words in refusals.items() if choice in again}
        for (label, *_), words in refusals.items():
            raise InputError(f"strategy {label!r} cannot be run in this study: {words}")


def _refusals(grid: Grid, first: int) -> dict[tuple[Label, ...], str]:
    """On the network of solve `first`, for each choice of the decisive settings."""
    try:
        network = draw_network(grid.scenario, grid.case(first))
    except (Exception, SystemExit):
        return {}
    choices: dict[tuple[Label, ...], Case] = {}
    for number in range(first, first + min(grid.solves_per_network, _MOST_CHECKED_SOLVES)):
        case = grid.case(number)
        given = case.solve_settings
        if callable(given["strategy"]) or given.get("streams") is not None:
            choices.setdefault(tuple(map(case.labels.get, _DECISIVE)), case)
    refusals = {}
    for choice, case in choices.items():
        stated, options = solve_arguments(case)
        try:
            request = request_for(options["method"], options.get("backend", "duality"))
            if (outage := options.get("outage")) is not None:
                request = replace(request, outage=checked_user_outages(outage, network.users))
            require_support(formulate(network, **stated), request)
        except InputError as error:
            refusals[choice] = str(error)
        except (Exception, SystemExit):
            continue
    return refusals


def _check_switch(axis: Axis) -> None:
    """The text "false" would count as true."""
    for value in axis.values:
        if value not in (True, False):
            raise InputError(f"{axis.name} is {value!r:.40}; it must be true or false, unquoted")


def _check_solve_axis(axis: Axis) -> None:
    for value in axis.values:
        if axis.name == "rate_mbps":
            one_per(
                axis.name, value, max(numeric(axis.name, value).size, 1), "user", "non-negative"
            )
        elif axis.name == "strategy":
            if not callable(value) and str(value).lower() not in strategies.BUILT_IN:
                raise unknown_name("strategy", value, strategies.BUILT_IN)
        elif axis.name == "backend":
            registry.require_usable(registry.resolve(value))
        elif axis.name == "power":
            power_choice.resolve(value)
        elif axis.name == "outage" and value is not None:
            checked_user_outages(value, numeric(axis.name, value).size)
        elif axis.name in OPTIONS:
            request_for(**{axis.name: value})


def _values(grid: Grid, name: str) -> tuple[Any, ...]:
    return next((axis.values for axis in grid.axes if axis.name == name), ())


def _built_in_names(grid: Grid) -> list[str]:
    """Of the strategies that are ours, whether given by name or as functions."""
    chosen = _values(grid, "strategy")
    return [
        name
        for name, function in strategies.BUILT_IN.items()
        if any(each is function or str(each).lower() == name for each in chosen)
    ]


def _check_proofs(grid: Grid) -> None:
    others = [
        s for s in _values(grid, "strategy") if not callable(s) and s.lower() != "data-sharing"
    ]
    others += [name for name in _built_in_names(grid) if strategies.BUILT_IN[name].quantizes]
    if others and "exact" in map(str.lower, _values(grid, "method")):
        raise InputError(
            f"method 'exact' is for data sharing only, not {others[0]!r}; use 'mm' or 'search', "
            "or run it as a study of its own"
        )


def _check_coverage(grid: Grid, network: Network) -> None:
    backends = map(registry.resolve, _values(grid, "backend") or ["duality"])
    for backend, name in itertools.product(backends, _built_in_names(grid)):
        if obstacle := unbuilt_for(strategies.BUILT_IN[name], network, backend):
            raise InputError(
                f"strategy {name!r} is not built for {obstacle}; leave it out, or run it without "
                "that as a study of its own"
            )


def _try_channel_models(grid: Grid) -> None:
    """Try the first networks that could have statistics or subbands, however late they come."""
    if not any(strategies.BUILT_IN[name].quantizes for name in _built_in_names(grid)):
        return
    for name in ("mean_gains", "subbands"):
        if not (values := list(filter(None, _values(grid, name)))):
            continue
        case = grid.case(0)
        case.network_settings[name] = values[-1]
        try:
            network = draw_network(grid.scenario, case)
        except (Exception, SystemExit):
            continue  # that drop's error
        _check_coverage(grid, network)


def _try_networks(grid: Grid) -> None:
    """Draw first drops. A user's own scenario may fail on one, which is then that drop's error."""
    source: Any = grid.scenario
    ours = isinstance(source, Network) or any(
        source is getattr(scenarios, name) for name in scenarios.__all__
    )
    firsts = range(0, grid.size, grid.drops * grid.solves_per_network)
    solving = {axis.name: axis.values for axis in grid.solve_axes}
    rates, levels = (solving.get(name, [None]) for name in ("rate_mbps", "sinr_db"))
    for number in firsts[: _MOST_CHECKED_NETWORKS if ours else 1]:
        case = grid.case(number)
        try:
            network = draw_network(source, case)
            again = network if ours else draw_network(source, case)
        except (Exception, SystemExit):
            if ours:
                raise
            return
        if not np.array_equal(network.channel, again.channel):
            raise InputError(
                "the scenario gave two different channels for one seed, so strategies would not "
                "see the same drops; draw everything from numpy.random.default_rng(seed)"
            )
        if (network.subbands or 1) > 1 and "exact" in map(str.lower, solving["method"]):
            raise InputError(
                "method 'exact' covers a whole band, not subbands; use 'mm' or 'search', or run "
                "it without subbands as a study of its own"
            )
        _check_coverage(grid, network)
        for rate, level in itertools.product(rates, levels):
            checked_rates(network, targets_mbps(network, rate, level))
