"""Studies written in TOML. The keys are the arguments of `run`."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from cranopt import scenarios
from cranopt._base.errors import InputError, unknown_name
from cranopt.files import load_network
from cranopt.files.foreign.tables.source import read_text
from cranopt.files.limits import PathLike, as_path, existing_file
from cranopt.files.python import load_power_model, load_strategy, run_file
from cranopt.model.network import Network
from cranopt.strategies import Strategy
from cranopt.studies.grid import Grid, Label, Scenario, axis_of, setting_names
from cranopt.studies.settings import grid_for

_MAX_BYTES = 2**20
_OWN_KEYS = ("scenario", "drops", "seed", "keep")
_FLAGS = {"workers": "--workers", "scheduler": "--scheduler", "folder": "-o", "output": "-o"}
_HINTS = (
    (r"^[^=]*$", "start a title or comment with #, and write settings as name = value"),
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "use a decimal point, or put a list in [brackets]"),
    (r"=\s*[^\[]*[,;]|;", "write a list as [10, 20], with commas"),
    (r"\\", "write paths with / or in 'single quotes'"),
    (r"(?i)=\s*(true|false)\b", "write true and false in lower case"),
    (r"=\s*\[?\s*[A-Za-z]", 'put text in "quotes"'),
)


def read_study(path: PathLike, overrides: Mapping[str, int]) -> Grid:
    """The grid that a file describes. Files that it names are relative to it."""
    file = existing_file(path, _MAX_BYTES)
    text = read_text(file)
    try:
        return _grid(_parse(text), overrides, file.parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def _parse(text: str) -> dict[str, Any]:
    # Text pasted from a page has no-break spaces, which look like those that TOML allows.
    pieces = re.split(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')""", text)
    pieces[::2] = [re.sub(r"[^\S\n]", " ", piece) for piece in pieces[::2]]
    try:
        return tomllib.loads("".join(pieces))
    except RecursionError as error:
        raise InputError("its lists or tables are nested too deeply") from error
    except ValueError as error:
        if not (place := re.search(r"at line (\d+)", str(error))):
            raise InputError(f"not valid TOML: {error}") from error
        line = text.split("\n")[int(place[1]) - 1].strip()[:200]
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}: {line!r:.80}{hint}") from error


def _grid(written: dict[str, Any], overrides: Mapping[str, int], folder: Path) -> Grid:
    lowered = {key.lower(): value for key, value in written.items()}
    scenario = _scenario(lowered.get("scenario", "hexagonal"), folder, lowered.get("noise_w"))
    known = {name.lower(): name for name in (*_OWN_KEYS, *setting_names(scenario))}
    settings: dict[str, Any] = {}
    for key, value in written.items():
        if (name := known.get(key.lower(), key)) in settings:
            raise InputError(f"{name} is set twice")
        if name in _FLAGS and name not in known:
            raise InputError(f"{name} does not belong in a study file; pass {_FLAGS[name]}")
        if isinstance(value, dict) and (stray := [k for k in value if k.lower() in known]):
            raise InputError(
                f"{stray[0]} is inside the table [{key}]; a study file has no sections, so move "
                "it above the first table"
            )
        settings[name] = value
    settings.pop("scenario", None)
    settings |= overrides
    drops = settings.pop("drops", 1 if isinstance(scenario, Network) else 100)
    seed = settings.pop("seed", 0)
    if "power" in settings:
        _, labels, specs = axis_of("power", settings["power"])
        models = [load_power_model(each, folder) for each in specs]
        settings["power"] = dict(zip(labels, models, strict=True))
    if "strategy" in settings:
        settings["strategy"] = _strategies(settings, folder)
    return grid_for(scenario, settings, drops, seed)


def _strategies(settings: Mapping[str, object], folder: Path) -> dict[Label, Strategy | str]:
    """A function is labelled by its own name, unless a table labels it or the name is shared."""
    _, labels, specs = axis_of("strategy", given := settings["strategy"])
    loaded = [load_strategy(spec, folder, settings) for spec in specs]
    if not isinstance(given, dict):
        names = [getattr(strategy, "__name__", strategy) for strategy in loaded]
        labels = tuple(
            str(name) if names.count(name) == 1 else spec
            for name, spec in zip(names, specs, strict=True)
        )
    return dict(zip(labels, loaded, strict=True))


def _scenario(spec: object, folder: Path, noise_w: object) -> Scenario:
    if not isinstance(spec, str):
        raise InputError(
            'write scenario = "hexagonal", "file.py:function" or the name of a network file, '
            "and its settings as further top-level keys"
        )
    source, _, name = spec.rpartition(":")
    if source.lower().endswith(".py"):
        defined = run_file(existing_file(folder / as_path(source)))
        if name not in defined:
            functions = [key for key, value in defined.items() if callable(value)]
            raise unknown_name(f"function in {source}:", name, functions)
        return cast(Scenario, defined[name])
    if spec.lower().endswith(".py"):
        raise InputError(f"name the scenario's function, as in {spec}:function")
    if as_path(spec).suffix:
        # A bare channel needs a noise power to load; each solve then sets its own.
        noise = {} if noise_w is None else {"noise_w": axis_of("noise_w", noise_w).values[0]}
        return load_network(folder / as_path(spec), **noise)
    if spec.lower() != "hexagonal":
        raise unknown_name("scenario", spec, ["hexagonal", "file.py:function", "a network file"])
    return scenarios.hexagonal
