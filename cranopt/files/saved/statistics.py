"""Mean gains and moments from samples, as the variables of a file."""

import re
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, replace
from typing import Any

from cranopt._base.errors import InputError
from cranopt.files.foreign.channels import CHANNEL_NAME, choose_channel, read_channel
from cranopt.files.foreign.containers.variable import Array, Variable
from cranopt.files.foreign.decibels import power_gains
from cranopt.files.foreign.layout import Layout, named_antennas, parse_axes, settled
from cranopt.files.saved.records import read_fields, text
from cranopt.model.statistics import MeanGains, SampleMoments, Statistics

_GAINS = [field.name for field in fields(MeanGains) if field.default is MISSING]
_MORE_GAINS = [field.name for field in fields(MeanGains) if field.default is None]
_SAMPLES = {"sample_mean": "mean", "sample_variance": "variance", "data_share": "data_share"}
_MORE_SAMPLES = {f"sample_{f.name}": f.name for f in fields(SampleMoments) if f.default is None}
SETTINGS = ["pilots", "pilot_power_w", "coherence_length", "precoder", "correlation"]
NAMES = {*_GAINS, *_MORE_GAINS, *_SAMPLES, *_MORE_SAMPLES, *SETTINGS}
_GAIN_NAME = re.compile(r"gain|beta|loss|db$|^pl(?![a-z])", re.IGNORECASE)


def statistics_values(statistics: Statistics) -> dict[str, object]:
    """What a file keeps in place of a channel."""
    if isinstance(statistics, MeanGains):
        return {name: getattr(statistics, name) for name in (*_GAINS, *_MORE_GAINS)}
    return {name: getattr(statistics, field) for name, field in (_SAMPLES | _MORE_SAMPLES).items()}


def statistics_names(variables: Mapping[str, Variable], layout: Layout, saved: bool) -> list[str]:
    """The variables that stand in for a channel; none if a channel is to be read."""
    gain = variables.get("gain")
    if layout.variable is not None and (gain is None or layout.variable != gain.name):
        return []
    if saved:
        kinds = [names for names in (_GAINS, [*_SAMPLES]) if variables.keys() & names]
        return [] if "channel" in variables or not kinds else kinds[0]
    channels = [v for name, v in variables.items() if CHANNEL_NAME.fullmatch(name) and v.size > 1]
    if gain is None or layout.values == "amplitude" or (channels and layout.variable is None):
        return []
    if "pilots" not in variables:
        # An array of numbers called `precoder` is someone's beamformers.
        if "precoder" not in variables or variables["precoder"].dtype.kind not in "USO":
            return []
        if variables.keys() & {"pilot_count", "pilot_index"}:  # copied from a saved file
            return _GAINS
    return ["gain", *SETTINGS]


def read_statistics(
    variables: Mapping[str, Variable], names: list[str], layout: Layout
) -> dict[str, Any]:
    """Arguments of `Network`, from the statistics that cranopt saved."""
    what = "saved mean gains" if "gain" in names else "moments from samples"
    flags = ["conjugate", "receive_axis", "slice", "antennas_first", "subbands", "axes"]
    refuse_layout(layout, what, *flags, *["values"] * (layout.values != "power"))
    values: dict[str, Any] = read_fields(variables, [*names, "antennas"])
    if lost := [name for name in [*names, "antennas"] if name not in values]:
        raise InputError(f"it holds {what}, but no {lost[0]}; save it again")
    if "gain" in names:
        values["precoder"] = _precoder(values["precoder"])
        more: dict[str, Any] = read_fields(variables, _MORE_GAINS)
        return {"channel": None, "statistics": MeanGains(*(values[name] for name in names), **more)}
    mean, variance, share = (values[name] for name in names)
    more = {
        _MORE_SAMPLES[name]: each for name, each in read_fields(variables, _MORE_SAMPLES).items()
    }
    more |= {name: _cube(each) for name, each in more.items() if name not in ("uplink", "ridge")}
    return {
        "channel": None,
        "statistics": SampleMoments(_cube(mean), _cube(variance), share, **more),
    }


def choose_gains(
    variables: Mapping[str, Variable], wanted: str | None, reserved: Collection[str]
) -> Variable:
    """The variable asked for, or the only real matrix, or the only one named like gains."""
    real = {n: v for n, v in variables.items() if v.dtype.kind in "iuf" and n not in reserved}
    matrices = {n: v for n, v in real.items() if sum(length > 1 for length in v.shape) > 1}
    named = {n: v for n, v in matrices.items() if _GAIN_NAME.search(n)}
    return choose_channel(variables if wanted else named or matrices or variables, wanted, reserved)


def read_gains(gain: Variable, layout: Layout, notes: list[str]) -> Array:
    """(users, stations) mean power gains, as ratios unless `layout` says otherwise."""
    refuse_layout(layout, "mean gains", "conjugate", "receive_axis", "subbands")
    names = () if layout.axes is None else parse_axes(layout.axes)
    kind = layout.values or "power"
    layout = settled(replace(layout, subband_axis=False, values=kind), gain, None, keyed=False)
    if {*names} & {"receive", "subband", "part"} or (named_antennas(gain, layout) or 1) > 1:
        raise InputError(
            "mean gains have only the --axes user and station; pick from any other with --slice, "
            "and give the size of the arrays with --antennas"
        )
    values = read_channel(gain, layout)
    words = {"power": "mean power gains", "gain-db": "mean gains in dB"}.get(kind, "losses in dB")
    notes.append(f"took {gain} as {words}, {layout.in_words(layout.names)}")
    return power_gains(gain.name, values, kind, notes)


def refuse_layout(layout: Layout, what: str, *options: str) -> None:
    """Refuse any of those `options` that is set."""
    for option in options:
        if getattr(layout, option):
            flag = "--" + option.replace("_", "-")
            raise InputError(f"it holds {what}, to which {flag} does not apply; leave it out")


def pilot_settings(variables: Mapping[str, Variable], skip: Collection[str]) -> dict[str, Any]:
    """The arguments of `Network.from_gains` that the file gives beside its gains."""
    values: dict[str, Any] = read_fields(variables, [n for n in SETTINGS if n not in skip])
    if "precoder" in values:
        values["precoder"] = _precoder(values["precoder"])
    # MATLAB's scalar is a count, even for one user.
    if "pilots" in values and values["pilots"].shape == (1, 1):
        values["pilots"] = values["pilots"].reshape(())
    return values


def _precoder(array: Array) -> str:
    return text("precoder", array).strip()


def _cube(array: Array) -> Array:
    """MATLAB drops the last axis where there is one station."""
    return array[..., None] if array.ndim == 2 else array
