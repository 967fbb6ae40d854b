"""Each argument of a `Network`, checked and made read-only."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cranopt._base.arrays import (
    Complexes,
    Floats,
    Ints,
    Mask,
    frozen,
    numeric,
    one_per,
    require,
    scalar,
)
from cranopt._base.errors import InputError
from cranopt.model.sizes import MAX_ANTENNAS, check_size
from cranopt.model.statistics import Statistics, mean_gains, samples


def checked_channel(value: ArrayLike | None, subbands: int | None) -> Complexes:
    array = numeric("channel", value, "iufc")
    if subbands and array.ndim == 2:
        check_size(len(array), array.shape[1], 1, subbands)
        array = np.broadcast_to(array[..., None], (*array.shape, subbands))
    shape, last = (array.shape[:-1], ", subbands") if subbands else (array.shape, "")
    if len(shape) not in (2, 3) or array.size == 0:
        hint = "; give subbands if its last axis is those" if array.ndim == 4 else ""
        raise InputError(
            f"channel has shape {array.shape}; it must be (users, transmit antennas{last}) or "
            f"(users, receive antennas, transmit antennas{last}), with at least one of each{hint}"
        )
    if subbands and array.shape[-1] != subbands:
        raise InputError(
            f"channel has shape {array.shape}, whose last axis is not {subbands} subbands; to cut "
            f"a flat channel with receive antennas into parts, use with_subbands({subbands})"
        )
    check_size(shape[0], shape[-1], shape[1] if len(shape) == 3 else 1, subbands or 1)
    require("channel", array, np.isfinite(array), "gains must be finite (0 for a blocked link)")
    return frozen(np.array(array, complex, order="C"))


def antenna_counts(value: object, stations: int) -> Floats:
    """Whole numbers, still as floats, so that a size limit is checked before they can overflow."""
    counts = one_per("antennas", value, stations, "station")
    require("antennas", counts, counts == np.rint(counts), "it must be a whole number")
    return counts


def checked_antennas(value: ArrayLike, columns: int) -> Ints:
    if type(value) is int and value > 0 and columns % value == 0:
        return frozen(np.array([value], np.int64).repeat(columns // value))
    array = numeric("antennas", value)
    if array.size > MAX_ANTENNAS:
        raise InputError(f"antennas has {array.size} entries, past the limit of {MAX_ANTENNAS}")
    counts = antenna_counts(array, max(array.size, 1))
    if len(counts) == 1 and columns % counts[0] == 0:
        counts = np.full(int(columns // counts[0]), counts[0])
    if counts.sum() != columns:
        told = f"is {counts[0]:g} a station" if len(counts) == 1 else f"adds up to {counts.sum():g}"
        raise InputError(
            f"antennas {told}, which does not fit the channel's {columns} columns; "
            "the channel must have users first and transmit antennas last, or be given subbands"
        )
    return frozen(counts.astype(np.int64))


def checked_array_sizes(value: ArrayLike, stations: int) -> Ints:
    counts = antenna_counts(value, stations)
    require("antennas", counts, counts <= MAX_ANTENNAS, f"the limit is {MAX_ANTENNAS} a station")
    return frozen(counts.astype(np.int64))


def check_alone(statistics: object, **others: object) -> None:
    if not isinstance(statistics, Statistics):
        raise InputError("statistics must come from Network.from_gains or Network.from_samples")
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(f"a network {statistics} takes no {name}, which is for a known channel")


def checked_sign_rule(value: object, statistics: object) -> bool:
    if value is False:
        return False
    given = numeric("nonnegative", value, "biuf")
    if given.size != 1 or given.item() not in (0, 1):
        raise InputError(f"nonnegative is {value!r:.40}; it must be true or false")
    if given.item() and statistics is None:
        raise InputError(
            "nonnegative is for the amplitudes on local precoders, as in Network.from_gains; "
            "beams on a known channel need their phases"
        )
    return bool(given.item())


def checked_samples(
    channels: ArrayLike, precoders: ArrayLike | str, estimates: ArrayLike | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The channels, and the precoders or else the estimates from which they are to be made."""
    if not isinstance(precoders, str):
        if estimates is not None:
            raise InputError("estimates are for precoders 'mmse'; your own are made already")
        return samples.checked_draws(channels, precoders)
    if precoders.lower() != "mmse":
        raise InputError(f"precoders is {precoders!r:.40}; give an array of them, or 'mmse'")
    heard = numeric("channels", channels, "iufc")
    known = heard if estimates is None else numeric("estimates", estimates, "iufc")
    if heard.ndim != 3 or known.shape != heard.shape:
        raise InputError(
            f"channels has shape {heard.shape} and estimates {known.shape}; both must be "
            "(draws, users, antennas)"
        )
    samples.checked_draws(heard, known.swapaxes(1, 2))
    return heard, known


def checked_moments(mean: ArrayLike, variance: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Both with a row for each beam."""
    given = numeric("mean", mean, "iufc"), numeric("variance", variance)
    shape = given[0].shape[-2:]
    for name, array in zip(("mean", "variance"), given, strict=True):
        if array.ndim != 3 or array.shape not in ((1, *shape), (shape[0], *shape)):
            raise InputError(
                f"{name} has shape {array.shape}; it must be (beams, users, stations), with a beam "
                "for each user or one for all"
            )
    full = shape[0], *shape
    return np.broadcast_to(given[0], full), np.broadcast_to(given[1], full)


def checked_error_variance(
    value: ArrayLike | None, channel: Complexes, subbands: int | None
) -> Floats | None:
    if value is None:
        return None
    array = numeric("error_variance", value)
    if subbands and array.shape == channel.shape[:-1]:
        array = np.broadcast_to(array[..., None], channel.shape)
    if array.shape != channel.shape and array.size != 1:
        raise InputError(
            f"error_variance has shape {array.shape}; it must be one value, or have the channel's "
            f"shape {channel.shape}"
        )
    mend = "it must be finite, and 0 or more (it is a power, like |channel|², and not in dB)"
    require("error_variance", array, np.isfinite(array) & (array >= 0), mend)
    whole_array = array if array.size > 1 else np.broadcast_to(array.item(), channel.shape)
    return frozen(np.array(whole_array, float, order="C"))


def checked_mean_gain(value: ArrayLike | None, users: int, stations: int) -> Floats | None:
    gain = None if value is None else mean_gains.checked_gain("mean_gain", value)
    if gain is not None and gain.shape != (users, stations):
        raise InputError(
            f"mean_gain has shape {gain.shape}; it must be (users, stations) = {users, stations}"
        )
    return gain


def checked_candidates(value: ArrayLike | None, users: int, stations: int) -> Mask:
    if value is None:
        return frozen(np.ones((users, stations), bool))
    array = numeric("candidates", value, "biuf")
    if array.shape != (users, stations):
        raise InputError(
            f"candidates has shape {array.shape}; it must be (users, stations) = {users, stations}"
        )
    if array.dtype != bool:
        require("candidates", array, (array == 0) | (array == 1), "it must be true or false")
    return frozen(np.array(array, bool, order="C"))


def checked_gap(name: str, value: ArrayLike) -> float:
    gap = scalar(name, value, "non-negative")
    if gap > 100:
        raise InputError(f"{name} is {gap:g}; it must be from 0 to 100 dB")
    return gap


def checked_user_gaps(value: ArrayLike, users: int) -> float | Floats:
    """One value stays a float."""
    if isinstance(value, float) or numeric("snr_gap_db", value).size == 1:
        return checked_gap("snr_gap_db", value)
    gaps = one_per("snr_gap_db", value, users, "user", "non-negative")
    require("snr_gap_db", gaps, gaps <= 100, "it must be from 0 to 100 dB")
    return gaps


def checked_combiners(
    value: ArrayLike | None, channel: Complexes, subbands: int | None
) -> Complexes | None:
    if value is None:
        return None
    array = numeric("combiners", value, "iufc")
    band = (subbands,) if subbands else ()
    if array.ndim == 2 and subbands:
        array = np.broadcast_to(array[..., None], array.shape + band)
    if channel.ndim != 3 + len(band) or array.shape != channel.shape[:2] + band:
        raise InputError(
            f"combiners has shape {array.shape} and channel {channel.shape}; they must be "
            "(users, receive antennas) and (users, receive antennas, transmit antennas)"
        )
    require("combiners", array, np.isfinite(array), "it must be finite")
    largest = abs(array).max(1)
    require("combiners", largest, largest > 0, "each user needs a non-zero combiner")
    return frozen(array.astype(complex))


def checked_positions(name: str, value: ArrayLike | None, count: int) -> Floats | None:
    if value is None:
        return None
    array = numeric(name, value)
    if array.shape != (count, 2):
        raise InputError(f"{name} has shape {array.shape}; it must be {count, 2}, east and north")
    require(name, array, np.isfinite(array), "it must be finite")
    return frozen(array.astype(float))


def checked_cells(name: str, value: ArrayLike | None, count: int, of: str) -> Ints | None:
    if value is None:
        return None
    cells = one_per(name, value, count, of, "non-negative")
    require(name, cells, (cells == np.rint(cells)) & (cells < 2**53), "it must be a whole number")
    return frozen(cells.astype(np.int64))


def checked_texts(name: str, value: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    texts = np.asarray(value, object).ravel()
    if len(texts) != count:
        raise InputError(f"{name} has {len(texts)} entries; it needs {count}")
    return tuple(map(str, texts))
