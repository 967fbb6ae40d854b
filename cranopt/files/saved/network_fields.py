"""A network as named variables, and back."""

from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cranopt._base.arrays import whole
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.channels import read_channel, read_variance
from cranopt.files.foreign.containers.variable import Variable
from cranopt.files.foreign.layout import Layout, ends_in, parse_slice, settled
from cranopt.files.saved.records import read_fields, texts
from cranopt.files.saved.statistics import (
    read_statistics,
    refuse_layout,
    statistics_names,
    statistics_values,
)
from cranopt.model.network import Network

ARGUMENTS = [field.name for field in fields(Network) if field.name not in ("channel", "statistics")]
_LABELS = [field.name for field in fields(Network) if "str" in str(field.type)]


def network_values(network: Network) -> dict[str, object]:
    """What a file keeps of a network. With statistics, `channel` follows from the rest."""
    values = {name: getattr(network, name) for name in ARGUMENTS}
    if network.statistics is not None:
        return statistics_values(network.statistics) | values
    return {"channel": network.channel} | values | {"channel_shape": network.channel.shape}


def plan_network(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """The variables of the network inside a plan file."""
    prefix = "network_"
    return {n.removeprefix(prefix): v for n, v in variables.items() if n.startswith(prefix)}


def saved_arguments(
    variables: Mapping[str, Variable], layout: Layout, skip: Collection[str] = ()
) -> dict[str, Any]:
    """`Network`'s arguments and any rates, from a file that cranopt saved."""
    if names := statistics_names(variables, layout, saved=True):
        return read_statistics(variables, names, layout) | named_arguments(variables, skip)
    if "channel" not in variables:
        raise InputError("it has no channel; save it again")
    refuse_layout(layout, "a saved channel", "axes", *["values"] * layout.mean_gains)
    channel = _with_all_axes(variables)
    stated = stated_subbands(variables)
    flat = len(channel.shape) < 3
    if stated and not (flat or ends_in(channel, stated)):
        raise InputError(f"the last axis of {channel} is not its {stated} subbands; save it again")
    layout = settled(replace(layout, subband_axis=False), channel, stated, keyed=True)
    values = channel_arguments(channel, layout) | ({"subbands": stated} if flat else {})
    return values | arguments_beside(channel, layout, variables, skip)


def _with_all_axes(variables: Mapping[str, Variable]) -> Variable:
    """The saved channel, with the trailing axes of length one that MATLAB drops."""
    channel = variables["channel"]
    saved = read_fields(variables, ["channel_shape"]).get("channel_shape", np.zeros(0))
    shape = (*channel.shape, 1, 1)[: saved.size]
    if saved.size <= len(channel.shape) or saved.ravel().tolist() != list(shape):
        return channel
    return replace(channel, shape=shape, fetch=lambda: channel.read().reshape(shape))


def channel_arguments(channel: Variable, layout: Layout) -> dict[str, Any]:
    """The channel, and how many subbands it has an axis for."""
    values = read_channel(channel, layout)
    return {"channel": values, "subbands": values.shape[-1] if layout.subband_axis else None}


def arguments_beside(
    channel: Variable, layout: Layout, variables: Mapping[str, Variable], skip: Collection[str]
) -> dict[str, Any]:
    """The named arguments, with any error variance and combiners cut like the channel."""
    values = named_arguments(variables, {*skip, "error_variance"})
    variance = variables.get("error_variance")
    if variance is not None and variance.size and "error_variance" not in skip:
        values["error_variance"] = read_variance(variance, channel, layout)
    combiners = values.get("combiners")
    if (
        combiners is not None
        and layout.axes is None
        and combiners.shape[2:] == channel.shape[3:] != ()
    ):
        kept = parse_slice(layout.slice, channel.shape, channel.name)[-1]
        values["combiners"] = combiners[..., kept]
    return values


def named_arguments(variables: Mapping[str, Variable], skip: Collection[str]) -> dict[str, Any]:
    """Those of `Network`'s arguments, and any rates, that the file names.

    `subbands` is left to whoever reads the channel, since it says what the axes are.
    """
    skip = {*skip, "subbands"}
    values = read_fields(variables, [n for n in [*ARGUMENTS, "rate_mbps"] if n not in skip])
    return {name: texts(array) if name in _LABELS else array for name, array in values.items()}


def stated_subbands(variables: Mapping[str, Variable]) -> int | None:
    """The file's count. Anything else of that name, such as a list of frequencies, is not one."""
    count = variables.get("subbands")
    if count is None or count.size != 1 or count.dtype.kind not in "iuf":
        return None
    return whole("subbands", count.read(), 1)


def regridded(network: Network, subbands: int | None, notes: list[str]) -> Network:
    """`with_subbands`, with a note of what it did."""
    had = network.subbands
    if subbands is None or subbands == had:
        return network
    parts = counted(subbands, "equal part")
    if had is None:
        notes.append(f"cut the band into {parts}, with the same channel in each")
    elif subbands < had:
        notes.append(f"picked {subbands} of its {had} subbands, one at the centre of each part")
    else:
        notes.append(f"cut its {counted(had, 'subband')} into {parts}, which repeat their channels")
    return network.with_subbands(subbands)
