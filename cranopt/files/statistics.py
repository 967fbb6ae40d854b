"""Mean gains and moments from samples, as the variables of a file."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from cranopt.errors import InputError
from cranopt.files.channels import CHANNEL_NAME, read_channel
from cranopt.files.containers.variable import Array, Variable
from cranopt.files.layout import Layout
from cranopt.files.records import read_fields, text
from cranopt.statistics import MeanGains, SampleMoments, Statistics

_GAINS = [field.name for field in fields(MeanGains)]
_SAMPLES = {"sample_mean": "mean", "sample_variance": "variance", "data_share": "data_share"}
_SETTINGS = ["pilots", "pilot_power_w", "coherence_length", "precoder"]
NAMES = {*_GAINS, *_SAMPLES, *_SETTINGS}


def statistics_values(statistics: Statistics) -> dict[str, object]:
    """What a file keeps in place of a channel."""
    if isinstance(statistics, MeanGains):
        return {name: getattr(statistics, name) for name in _GAINS}
    return {name: getattr(statistics, field) for name, field in _SAMPLES.items()}


def statistics_names(variables: Mapping[str, Variable], layout: Layout, saved: bool) -> list[str]:
    """The variables that stand in for a channel; none if a channel is to be read."""
    gain = variables.get("gain")
    if layout.variable is not None and (gain is None or layout.variable != gain.name):
        return []
    if saved:
        kinds = [names for names in (_GAINS, [*_SAMPLES]) if variables.keys() & names]
        return [] if "channel" in variables or not kinds else kinds[0]
    channels = [v for name, v in variables.items() if CHANNEL_NAME.fullmatch(name) and v.size > 1]
    if gain is None or (channels and layout.variable is None):
        return []
    if "pilots" not in variables:
        # An array of numbers called `precoder` is someone's beamformers.
        if "precoder" not in variables or variables["precoder"].dtype.kind not in "USO":
            return []
        if variables.keys() & {"pilot_count", "pilot_index"}:  # copied from a saved file
            return _GAINS
    return ["gain", *_SETTINGS]


def read_statistics(
    variables: Mapping[str, Variable], names: list[str], layout: Layout
) -> dict[str, Any]:
    """Arguments of `Network`, or with a `gain` among them, of `Network.from_gains`."""
    if "pilots" in names:
        _refuse_layout(layout, "mean gains", "conjugate", "receive_axis")
        gain = read_channel(variables["gain"], replace(layout, subband_axis=False))
        return {"gain": gain} | _settings(variables)
    what = "saved mean gains" if "gain" in names else "moments from samples"
    _refuse_layout(layout, what, "conjugate", "receive_axis", "slice", "antennas_first")
    values: dict[str, Any] = read_fields(variables, [*names, "antennas"])
    if lost := [name for name in [*names, "antennas"] if name not in values]:
        raise InputError(f"it holds {what}, but no {lost[0]}; save it again")
    if "gain" in names:
        values["precoder"] = _precoder(values["precoder"])
        return {"channel": None, "statistics": MeanGains(*(values[name] for name in names))}
    mean, variance, share = (values[name] for name in names)
    return {"channel": None, "statistics": SampleMoments(_cube(mean), _cube(variance), share)}


def _refuse_layout(layout: Layout, what: str, *options: str) -> None:
    for option in (*options, "subbands"):
        if getattr(layout, option):
            flag = "--" + option.replace("_", "-")
            raise InputError(f"it holds {what}, to which {flag} does not apply; leave it out")


def _settings(variables: Mapping[str, Variable]) -> dict[str, Any]:
    values: dict[str, Any] = read_fields(variables, _SETTINGS)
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
