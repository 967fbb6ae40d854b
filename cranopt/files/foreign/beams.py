"""Beamformers to evaluate: those of a saved plan, or anyone's (antennas, users[, subbands])."""

import logging
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, one_per, require
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign import matrix_kinds
from cranopt.files.foreign.beam_labels import check_labels
from cranopt.files.foreign.channel_text import parse_channel
from cranopt.files.foreign.channels import CHANNEL_NAME, listing, named_variable, with_parts_joined
from cranopt.files.foreign.containers import container_kind, open_variables
from cranopt.files.foreign.containers.variable import Array, Variable, known
from cranopt.files.foreign.layout import parse_slice, sliced_shape, take
from cranopt.files.foreign.tables.workbook import is_workbook, read_table_text
from cranopt.files.limits import PathLike, existing_file, naming
from cranopt.files.saved.plans import load_plan
from cranopt.files.saved.records import record_kind
from cranopt.ir.noise import Noise
from cranopt.model.network import Network
from cranopt.solver.plan import Plan

_BEAMS_NAME = re.compile(r"(.*\.)?(w|w_.*|beams|beamformers?|precoders?)", re.IGNORECASE)
_NOISE = "quantization_w"
_COVARIANCE = "quantization_covariance_w"
_SHARED = "shared_links"


class Beams(NamedTuple):
    """What a file holds. The noise may be a covariance, and `plan` is None for a bare array."""

    beamformers: Complexes
    quantization_w: Noise | None = None
    shared_links: Array | None = None
    plan: Plan | None = None


class Choice(NamedTuple):
    """Which variables of a bare file to take, which part of the beams, and how many streams."""

    variable: str | None = None
    slice: str | None = None
    noise_variable: str | None = None
    streams: int | None = None

    @property
    def column(self) -> str:
        """What a column of the beams stands for."""
        return "user" if self.streams is None else "stream"


def read_beams(path: PathLike, network: Network, choice: Choice) -> Beams:
    """Beams that fit `network`. Any other shape is refused, and never turned to fit."""
    file = existing_file(path)
    notes = list[str]()
    beams = _read(file, network, choice, notes)
    source = "beamformers" if beams.plan is None else f"a {beams.plan.strategy} plan"
    rows, columns, *band = beams.beamformers.shape
    column = "stream" if beams.plan is not None and beams.plan.streams else choice.column
    sizes = f"{counted(rows, _row(network))} and {counted(columns, column)}"
    sizes += f" in {counted(band[0], 'subband')}" if band else ""
    if (band[0] if band else 1) < (network.subbands or 1):
        notes.append(
            f"evaluated on the network's {network.subbands} subbands: each beam is held over "
            "those that it covers, which share its power"
        )
    lines = [f"read {file}: {source} for {sizes}", *notes]
    logging.getLogger("cranopt").info("%s", "\n  ".join(lines))
    return beams


def _shape(network: Network, choice: Choice) -> tuple[int, int]:
    return int(network.ports.sum()), choice.streams or network.users


def _row(network: Network) -> str:
    """What a row of the beams stands for."""
    return "transmit antenna" if network.statistics is None else "station"


def _read(file: Path, network: Network, choice: Choice, notes: list[str]) -> Beams:
    shape = _shape(network, choice)
    with naming(file):
        kind = None if is_workbook(file) else container_kind(file)
    if kind is None:
        text = read_table_text(file)
        with naming(file):
            return _from_text(text, network, choice, notes)
    with naming(file), open_variables(file, kind) as variables:
        if (saved := record_kind(variables)) is None:
            return _from_variables(variables, network, choice, notes)
        if saved != "plan":
            raise InputError(f"it is a saved {saved}; give the network first, and then the beams")
    plan = load_plan(file)
    with naming(file):
        if any(choice):
            raise InputError(
                "a saved plan has one set of beams; choose no variable, slice or streams"
            )
        if plan.beamformers is None:
            raise InputError(f"the plan is {plan.status}, so it has no beamformers")
        if _row(plan.network) != _row(network):
            raise InputError(
                f"the plan's beams have a row per {_row(plan.network)}, but the network needs one "
                f"per {_row(network)}: amplitudes on local precoders, from mean gains or samples, "
                "are not beams for a channel"
            )
        if (made_for := (len(plan.beamformers), plan.network.users)) != shape:
            raise InputError(
                f"the plan is for ({_row(network)}s, users) = {made_for}, but "
                f"the network has {shape}; check how the channel was read"
            )
        if (count := plan.network.subbands or 1) > (network.subbands or 1):
            raise InputError(f"the plan has {count} subbands, but {_too_coarse(network, count)}")
    covariance = plan.quantization_covariance_w
    noise_w = plan.quantization_w if covariance is None else covariance
    return Beams(plan.beamformers, noise_w, plan.shared_links, plan)


def _too_coarse(network: Network, count: int) -> str:
    if network.subbands:
        return f"the network has only {network.subbands}; give one with at least as many"
    return f"the network has none; --subbands {count} cuts its band into as many"


def _from_text(text: str, network: Network, choice: Choice, notes: list[str]) -> Beams:
    if choice.variable is not None or choice.noise_variable is not None:
        raise InputError("a text table has no variables to choose from")
    table = parse_channel(text, matrix_kinds.BEAMS)
    check_labels(table, network)
    beams = _matrix(known("the table", table.gains), network, choice, notes)
    notes += table.notes
    return Beams(beams)


def _from_variables(
    variables: Mapping[str, Variable], network: Network, choice: Choice, notes: list[str]
) -> Beams:
    filled = {name: v for name, v in variables.items() if v.size}  # MATLAB's [] says none
    noise = filled.get(_COVARIANCE, variables.get(_NOISE))
    shared = variables.get(_SHARED)
    if choice.noise_variable is not None:
        noise = named_variable(variables, choice.noise_variable)
    if choice.variable is None:
        others = {name: v for name, v in variables.items() if v is not noise}
        used = _choose({n: v for n, v in others.items() if n not in (_NOISE, _COVARIANCE, _SHARED)})
    else:
        used = named_variable(variables, choice.variable)
    beams = _matrix(used, network, choice, notes)
    noise_w = None
    links = None
    if noise is not None and noise.size:
        square = noise.size > 1 and noise.shape == (len(beams), len(beams), *beams.shape[2:])
        noise_w = noise.read() if square else _noise(noise, beams)
        notes.append(f"also took {noise} as the quantisation noise" + "'s covariance" * square)
    if shared is not None and shared.size:
        links = _links(shared, network, choice)
        notes.append(f"also took {shared} as the links that carry data")
    parts = {used.name, *used.name.split("+")}
    if rest := [
        v for v in variables.values() if v.name not in {*parts, _SHARED} and v is not noise
    ]:
        notes.append(f"not used: {listing(rest)}")
    return Beams(beams, noise_w, links)


def _links(shared: Variable, network: Network, choice: Choice) -> Array:
    if shared.shape != (shape := (choice.streams or network.users, network.stations)):
        raise InputError(f"{shared} must be ({choice.column}s, stations) = {shape}")
    return shared.read()


def _noise(noise: Variable, beams: Complexes) -> Noise:
    """In the beams' shape, less the users."""
    shape = beams.shape[::2]
    if beams.shape[2:] in ((), (1,)) or noise.size == 1:
        values = noise.read()
    elif noise.shape == shape:
        values = noise.read().ravel()
    else:
        raise InputError(f"{noise} must be one value, or (transmit antennas, subbands) = {shape}")
    return one_per(noise.name, values, math.prod(shape), "antenna", "non-negative").reshape(shape)


def _choose(variables: Mapping[str, Variable]) -> Variable:
    """By name and never by shape, which a transposed channel would have too."""
    every = list(with_parts_joined(variables).values())
    others = [v for v in every if not CHANNEL_NAME.fullmatch(v.name)]
    numbers = [v for v in others if v.dtype.kind in "iufc" and v.size]
    arrays = [v for v in numbers if v.size > 1] or numbers
    plausible = [v for v in arrays if _BEAMS_NAME.fullmatch(v.name)] or arrays or others
    if len(plausible) != 1:
        raise InputError(
            f"cannot tell which variable is the beamformers among {listing(plausible or every)}; "
            "choose one with --beams-variable"
        )
    return plausible[0]


def _matrix(variable: Variable, network: Network, choice: Choice, notes: list[str]) -> Complexes:
    if variable.dtype.kind == "O":
        variable.read()  # says why it cannot be read
    if variable.dtype.kind not in "iufc" or not variable.size:
        raise InputError(f"{variable} cannot be beamformers; it must hold numbers")
    variable.check()
    part = choice.slice
    index = parse_slice(part, variable.shape, variable.name)
    shape = _shape(network, choice)
    row = _row(network)
    found = sliced_shape(index)
    banded = len(found) == 3 and found[2] <= (network.subbands or 0)
    if (found[:2] if banded else found) != shape:
        band = f", and then up to {network.subbands} subbands" if network.subbands else ""
        raise InputError(
            f"{variable.name}{f'[{part}]' if part else ''} has shape {found}, but this network "
            f"needs ({row}s, {choice.column}s) = {shape}{band}; {_hint(found, shape, network)}"
        )
    values = take(variable.read(), index)
    require(variable.name, values, np.isfinite(values), "it must be finite (0 for an unused link)")
    axes = f"({row.removeprefix('transmit ')}s, {choice.column}s{', subbands' * banded})"
    notes.append(f"took {variable}{f', slice {part},' if part else ''} as {axes} in √W")
    return values.astype(complex)


def _hint(found: tuple[int, ...], shape: tuple[int, int], network: Network) -> str:
    row = _row(network)
    if found == shape[::-1]:
        return "transpose it, without conjugating"
    if len(found) == 3 and network.subbands and found[:2] != shape:
        return "put its axes in that order, without conjugating"
    if len(found) > 2:
        one = "choose one matrix with a slice like --beams-slice ':,:,0'"
        if len(found) == 3 and found[:2] == shape and network.statistics is None:
            return f"if its last axis is subbands, {_too_coarse(network, found[2])}. If not, {one}"
        return "drop the other axes with --beams-slice" if network.subbands else one
    if found == (shape[0], 2 * shape[1]):
        return "name real and imaginary parts, as columns re1,im1,… or variables W_re and W_im"
    if shape[1] != network.users:
        return "give a column for each stream, in their order"
    layout = matrix_kinds.BEAMS._replace(row=row.removeprefix("transmit ")).layout
    return f"give {layout}, with zeros for unused links"
