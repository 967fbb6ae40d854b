"""Loading and saving networks."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import numeric, one_per, whole
from cranopt._base.errors import InputError, counted, unknown_name
from cranopt.files.description import describe, doubts, remarks
from cranopt.files.foreign import decibels
from cranopt.files.foreign.channel_text import parse_channel
from cranopt.files.foreign.channels import choose_channel, listing
from cranopt.files.foreign.containers import container_kind, open_variables
from cranopt.files.foreign.containers.variable import Variable, known
from cranopt.files.foreign.layout import (
    VALUES,
    Layout,
    ends_in,
    named_antennas,
    parse_axes,
    settled,
)
from cranopt.files.foreign.matrix_kinds import CHANNEL, DECIBELS
from cranopt.files.foreign.tables.workbook import is_workbook, read_table_text
from cranopt.files.limits import PathLike, existing_file, naming
from cranopt.files.saved import statistics
from cranopt.files.saved.network_fields import (
    ARGUMENTS,
    arguments_beside,
    channel_arguments,
    named_arguments,
    network_values,
    plan_network,
    regridded,
    saved_arguments,
    stated_subbands,
)
from cranopt.files.saved.records import MARKS, record_kind, write_record
from cranopt.model.network import Network
from cranopt.model.sizes import check_size
from cranopt.model.statistics import MeanGains, SampleMoments

_RESERVED = [*ARGUMENTS, "rate_mbps", "channel_shape", *MARKS]
_PARTS = "parts"  # among the values read: the subbands that the file asks of a flat channel
_SOURCE = "source"  # the variable that gave a bare channel or gains
_PER_STATION = "per_station"  # and the antennas that its axes give each station
_OF_A_CHANNEL = {"error_variance", "combiners", "mean_gain", "subbands"}


class Loaded(NamedTuple):
    """`rates` are the file's, unchecked or None. `hint` is what to try if no plan exists."""

    network: Network
    rates: Any
    hint: str | None


def save_network(network: Network, path: PathLike, rate_mbps: ArrayLike | None = None) -> None:
    """Save a network as .npz or .mat, with target rates for the command line if given."""
    if not isinstance(network, Network):
        raise InputError(f"save_network takes a Network first, not {type(network).__name__}")
    if rate_mbps is not None:
        rate_mbps = one_per("rate_mbps", rate_mbps, network.users, "user", "non-negative")
    write_record(path, "network", network_values(network) | {"rate_mbps": rate_mbps})


def load_network(
    path: PathLike,
    *,
    variable: str | None = None,
    values: str | None = None,
    reference_dbm: float | None = None,
    axes: str | Sequence[str] | None = None,
    slice: str | None = None,
    antennas_first: bool = False,
    conjugate: bool = False,
    receive_axis: bool = False,
    subbands: int | None = None,
    cluster_size: int | None = None,
    **arguments: Any,
) -> Network:
    """Load a saved network, a saved plan's network, a bare channel matrix, or mean gains.

    A file with `gain`, and `pilots` or `precoder`, holds the arguments of `Network.from_gains`.

    How the file was read goes to the "cranopt" logger at level INFO, and doubts about its units at
    level WARNING.

    Args:
        path: a .npz, .npy, .mat, Octave, HDF5 or NetCDF file, or a text table.
        variable: the channel's name, where several variables could be it.
        values: "amplitude" for a channel, or "power", "gain-db" or "loss-db" for (users, stations)
            mean gains, which go to `Network.from_gains`. By default they are amplitudes, and a
            real matrix that looks like decibels is refused.
        reference_dbm: the power that was sent, where "gain-db" reads received powers such as RSRP.
        axes: their names in the file's order, like "antenna,user,station", from user, station,
            antenna, receive, subband and part (real, imaginary). Those of length 1 need none.
        slice: the part to use, in NumPy's notation and the file's axis order, like ":,:,0".
            Like the order of the axes, it applies to the file's `error_variance` too.
        antennas_first: the axes are in reverse order, except that subbands stay last.
        conjugate: the file holds h for use as hᴴw, and not the gains in y = Hx.
        receive_axis: the array is (users, receive antennas, transmit antennas).
        subbands: names a bare array's further, last axis, which must have that many entries. A
            flat channel is cut into as many equal parts, and of a file's own subbands as many
            are picked, by `Network.with_subbands`.
        cluster_size: each user's candidates become this many of its strongest stations.
        arguments: any of `Network`'s, which override the file. A bare channel needs `noise_w`.
            Mean gains also take those of `Network.from_gains`.
    """
    flags = variable, slice, antennas_first, conjugate, receive_axis, subbands
    layout = Layout(*flags, axes=axes, values=values, reference_dbm=reference_dbm)
    if "noise_dbm" in arguments:
        raise InputError("noise_dbm is only a flag; give noise_w=cranopt.units.dbm_to_w(...)")
    try:
        return read_network(path, layout, cluster_size, arguments).network
    except InputError as error:
        if " --" in str(error):
            error.add_note('In Python a flag is a keyword, as in slice=":,:,0" or conjugate=True.')
        raise


def read_network(
    path: PathLike, layout: Layout, cluster_size: int | None, overrides: Mapping[str, Any]
) -> Loaded:
    """A file's network, with `overrides` in place of what it says."""
    if unknown := [name for name in overrides if name not in (*ARGUMENTS, *statistics.SETTINGS)]:
        raise unknown_name("argument", unknown[0], [*ARGUMENTS, *statistics.SETTINGS])
    if layout.values is not None and not (
        isinstance(layout.values, str) and layout.values in VALUES
    ):
        raise unknown_name("kind of values", layout.values, VALUES)
    if layout.subbands is not None:
        layout = replace(layout, subbands=whole("subbands", layout.subbands, 1))
        check_size(1, 1, 1, layout.subbands or 1)
    file = existing_file(path)
    notes: list[str] = []
    values = _read_values(file, layout, overrides, notes)
    rates = values.pop("rate_mbps", None)
    parts = values.pop(_PARTS, None)
    if cluster_size is not None:
        values.pop("candidates", None)
    with naming(file):
        hint = _check_meaning(values.pop(_SOURCE, None), file, {**values, **overrides}, layout)
        network = _build(values, overrides, layout, notes)
    if cluster_size is not None:  # first, so that a coarse grid has the full one's candidates
        network = network.with_strongest(cluster_size)
    with naming(file):
        network = regridded(network, layout.subbands or parts, notes)
    lines = [f"read {file}: {describe(network)}", *notes, *remarks(network, {*values, *overrides})]
    logging.getLogger("cranopt").info("%s", "\n  ".join(lines))
    for doubt in doubts(network):
        logging.getLogger("cranopt").warning("%s: %s", file, doubt)
    return Loaded(network, rates, hint)


def _check_meaning(
    source: str | None, file: Path, arguments: Mapping[str, Any], layout: Layout
) -> str | None:
    """Refuse values that cannot be what they are taken for. Gives a hint if they may not be."""
    if source is None:
        return None
    noise = arguments.get("noise_w")
    noise_w = None if noise is None else float(numeric("noise_w", noise).max(initial=0))
    if layout.mean_gains:
        decibels.check_against_noise(source, arguments["gain"], noise_w)
    if layout.values is not None or "gain" in arguments:
        return None
    channel = arguments["channel"]
    nameless = source.startswith("the ")
    decibels.refuse_decibels(source, file.stem if nameless else source, channel, noise_w)
    hints = []
    if channel.dtype.kind != "c" and channel.ndim <= 2 and not (channel < 0).any():
        hints.append(f"the gains are real, and were taken as amplitudes; {decibels.POWER_HINT}")
    tall = channel.ndim == 2 and len(channel) > channel.shape[1]
    if tall and not (layout.antennas_first or layout.axes):
        hints.append("the rows were taken as users; if they are antennas, give --antennas-first")
    return "; ".join(hints) or None


def _build(
    values: Mapping[str, Any], overrides: Mapping[str, Any], layout: Layout, notes: list[str]
) -> Network:
    arguments = {**values, **overrides}
    if arguments.get("noise_w") is None:
        if arguments.get("channel") is None:
            raise InputError(
                "it gives no noise power; add --noise-w or --noise-dbm (noise_w in Python)"
                + f"; {decibels.OVER_NOISE}" * ("gain" in arguments)
            )
        raise InputError(
            "it gives a channel but no noise power; add --noise-w or --noise-dbm (noise_w in "
            "Python), or --noise-w 1 if the channel is already divided by the noise amplitude"
        )
    _group_antennas(arguments)
    _apply_pilots(arguments)
    # It changes no plan, so one that may not match the channel is left out, and not refused.
    mean_gain = None if "mean_gain" in overrides else arguments.pop("mean_gain", None)
    network = Network.from_gains(**arguments) if "gain" in arguments else Network(**arguments)
    own = np.ravel(values.get("antennas", network.antennas))
    regrouped = len(own) not in (1, network.stations) or (own != network.antennas).any()
    if regrouped and isinstance(network.statistics, SampleMoments):
        raise InputError("its moments hold for the arrays that were sampled; leave out antennas")
    if mean_gain is None:
        return network
    moved = regrouped or layout.slice is not None or layout.antennas_first or layout.axes
    sampled = isinstance(network.statistics, SampleMoments)
    if moved or sampled or mean_gain.shape != (network.users, network.stations):
        notes.append("not used: mean_gain, which may not match these users and stations")
        return network
    return network.replace(mean_gain=mean_gain)


def _group_antennas(arguments: dict[str, Any]) -> None:
    if (count := arguments.pop(_PER_STATION, None)) is None:
        return
    if (numeric("antennas", arguments.setdefault("antennas", count)) != count).any():
        raise InputError(
            f"--axes gives each station {counted(count, 'antenna')}, against --antennas or the "
            f"file's antennas; give --antennas {count}, or name no axis 'station'"
        )


def _apply_pilots(arguments: dict[str, Any]) -> None:
    """Saved mean gains take other pilot settings too, and a channel takes none."""
    if "gain" in arguments:
        return
    given = {name: arguments.pop(name) for name in statistics.SETTINGS if name in arguments}
    if not given:
        return
    if not isinstance(saved := arguments.get("statistics"), MeanGains):
        raise InputError(
            f"--{next(iter(given)).replace('_', '-')} applies only to mean gains; leave it out, "
            "or if a real matrix holds those, say so with --values"
        )
    if "pilots" not in given:
        arguments["statistics"] = replace(saved, **given)
        return
    del arguments["statistics"], arguments["channel"]
    kept = {name: getattr(saved, name) for name in statistics.SETTINGS if name != "pilots"}
    arguments.update(kept | given, gain=saved.gain)


def _read_values(
    file: Path, layout: Layout, overrides: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    with naming(file):
        kind = None if is_workbook(file) else container_kind(file)
    if kind is None:
        return _from_text(file, layout, notes)
    with naming(file), open_variables(file, kind) as variables:
        saved = record_kind(variables)
        if saved not in (None, "network", "plan"):
            raise InputError(f"it is a saved {saved}, not a network; cranopt.load_{saved} opens it")
        if saved == "plan":
            notes.append("this is the network of a saved plan")
            rates = {"rate_mbps": variables["target_mbps"]} if "target_mbps" in variables else {}
            variables = plan_network(variables) | rates
        # Hand-made files may spell the names in any case.
        absent = {*_RESERVED, "channel"} - set(variables)
        variables = _lowered(variables, absent)
        lowered = _lowered(variables, statistics.NAMES - set(variables))
        skip = overrides.keys() - {"antennas"} if saved else set(overrides)
        names = statistics.statistics_names(lowered, layout, bool(saved))
        taken = {*_RESERVED} - (set() if stated_subbands(variables) else {"subbands"})
        if names and "pilots" not in names:
            used = {lowered[name].name for name in names if name in lowered}
            values = statistics.read_statistics(lowered, names, layout)
            values |= named_arguments(variables, skip) | {_PARTS: stated_subbands(variables)}
            if "pilot_count" in names and not saved:
                notes.append(f"took {lowered['gain']} as mean power gains, (users, stations)")
        elif names:
            values, used = _mean_gains(lowered["gain"], lowered, layout, skip, notes)
            values[_PARTS] = stated_subbands(variables)
        elif layout.mean_gains and (layout.variable is not None or not saved):
            reserved = {*_RESERVED, *statistics.SETTINGS}
            gain = statistics.choose_gains(variables, layout.variable, reserved)
            values, used = _mean_gains(gain, lowered, layout, skip | _OF_A_CHANNEL, notes)
            taken -= _OF_A_CHANNEL
        elif layout.variable is None and saved:
            values = saved_arguments(variables, layout, skip)
            used = {variables["channel"].name}
        else:
            channel = choose_channel(variables, layout.variable, _RESERVED)
            used = {*channel.name.split("+"), channel.name}
            values = _chosen_channel(channel, variables, layout, skip, notes)
        if rest := [v for n, v in variables.items() if n not in taken and v.name not in used]:
            notes.append(f"not used: {listing(rest)}")
        return values


def _lowered(variables: Mapping[str, Variable], names: set[str]) -> dict[str, Variable]:
    return {n.lower() if n.lower() in names else n: v for n, v in variables.items()}


def _mean_gains(
    gain: Variable,
    variables: Mapping[str, Variable],
    layout: Layout,
    skip: set[str],
    notes: list[str],
) -> tuple[dict[str, Any], set[str]]:
    """The arguments of `Network.from_gains`, and the names of the variables that gave them."""
    values = {"gain": statistics.read_gains(gain, layout, notes), _SOURCE: gain.name}
    if "precoder" in variables and variables["precoder"].dtype.kind in "iufc" and layout.values:
        skip = skip | {"precoder"}  # someone's beamformers
    settings = statistics.pilot_settings(variables, skip)
    used = {gain.name, *(variables[name].name for name in settings)}
    return values | settings | named_arguments(variables, skip), used


def _chosen_channel(
    channel: Variable,
    variables: Mapping[str, Variable],
    layout: Layout,
    skip: set[str],
    notes: list[str],
) -> dict[str, Any]:
    own = variables.get("channel")
    stated = stated_subbands(variables)
    theirs = []
    if own is not None and own is not channel and own.size > 1:
        theirs = [name for name in ("error_variance", "mean_gain", "subbands") if name in variables]
        skip = {*skip, *theirs}
        stated = None
    given = layout
    layout = settled(given, channel, stated, keyed=channel is own and "noise_w" in variables)
    values = _bare_channel(channel, layout, notes)
    if not layout.subband_axis and not ends_in(channel, stated):
        values[_PARTS] = stated
    if layout.receive_axis and not (given.receive_axis or given.axes or layout.subband_axis):
        last = channel.shape[-1]
        notes.append(f"if its last axis is subbands, give --subbands {last} or save subbands too")
    if own is not None:
        notes += [f"not used: {name}, which belongs to {own.name}" for name in theirs]
    if taken := arguments_beside(channel, layout, variables, skip):
        notes.append(f"also took {', '.join(taken)} from the file")
    return values | taken


def _from_text(file: Path, layout: Layout, notes: list[str]) -> dict[str, Any]:
    text = read_table_text(file)
    with naming(file):
        if layout.variable is not None:
            raise InputError("a text table has no variables to choose from; drop --variable")
        table = parse_channel(text, DECIBELS if layout.in_decibels else CHANNEL)
        variable = known("the table", table.gains)
        if layout.mean_gains:
            values, _ = _mean_gains(variable, {}, layout, set(), notes)
        else:
            values = _bare_channel(variable, settled(layout, variable, None, keyed=False), notes)
    by_row = parse_axes(layout.axes)[0] == "user" if layout.axes else not layout.antennas_first
    users = len(values["gain" if layout.mean_gains else "channel"])
    if layout.slice is None and by_row and users == len(table.gains):
        values["user_names"] = table.row_names
    notes += table.notes
    return values


def _bare_channel(variable: Variable, layout: Layout, notes: list[str]) -> dict[str, Any]:
    values = channel_arguments(variable, layout)
    channel = values["channel"]
    values |= {_SOURCE: variable.name, _PER_STATION: named_antennas(variable, layout)}
    part = f", slice {layout.slice}," if layout.slice else ""
    use = "conjugated (hᴴw)" if layout.conjugate else "not conjugated (y = Hx)"
    notes.append(f"took {variable}{part} as {layout.in_words(layout.names)}, {use}")
    if layout.roles and layout.axes is None:
        notes.append("passed over its axes of length 1; if one is the users, give --axes")
    last = channel.shape[0 if layout.antennas_first else -1]
    if not (layout.subband_axis or layout.axes) and last == layout.subbands != 1:
        keep = "; in --slice, 0:1 keeps an axis that 0 drops" if layout.slice else ""
        notes.append(
            f"its last axis is not taken for the {last} subbands, which need their own{keep}"
        )
    if channel.dtype.kind != "c" and layout.values is None:
        notes.append(
            "all gains are real: each is taken as one antenna's amplitude, not a part; mean "
            "gains need --values power, gain-db or loss-db"
        )
    return values
