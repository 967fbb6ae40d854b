"""Networks from the arrays of other channel tools, none of which needs to be installed.

Each function takes one instant and one or several subcarriers, counted from 0; an axis of length
one needs no choice. A range, list, array or slice of subcarriers gives a subband for each, in that
order. Further keyword arguments go to `Network`, which needs `noise_w`: the noise over the whole
band, however few subcarriers stand for it.
"""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Ints, numeric, require, whole
from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.model.sizes import check_size

__all__ = ["from_deepmimo", "from_quadriga", "from_sionna"]

_Array = NDArray[Any]
_Subcarriers = int | Sequence[int] | _Array | slice | None

_DELAYS = (
    "Sionna RT's normalize_delays=True, its default, erases the phases between stations, so joint "
    "beams miss their rates on the true channel; call cfr(..., normalize_delays=False)"
)
_UNTOLD = (
    f"{_DELAYS}. The array cannot show whether you did, or that it is not from cir() or taps(); "
    "pass normalize_delays=False here too, to say so"
)


def from_sionna(
    response: Any,
    *,
    batch: int | None = None,
    time: int | None = None,
    subcarrier: _Subcarriers = None,
    normalize_delays: bool | None = None,
    **arguments: Any,
) -> Network:
    """A network from Sionna's `h_freq` or from the ray tracer's `Paths.cfr()`.

    Call `cfr(..., normalize_delays=False)`. Its default moves each link's first path to delay 0,
    which erases the phases between stations, so joint beams miss their rates on the true channel.
    The same goes for an `h_freq` made from the ray tracer's `cir()`. The array cannot show this.
    Nor can it show that it holds `taps()` or the `a` of `cir()`, which have as many axes and are
    not frequency responses.

    Args:
        response: (receiver, its antenna, transmitter, its antenna, time, subcarrier), with or
            without a batch axis in front; complex, or a (real, imaginary) pair.
        normalize_delays: what you gave the ray tracer. False ends the notice about all this.
    """
    if normalize_delays not in (None, False, True):
        raise InputError(f"normalize_delays must be True or False, not {normalize_delays!r:.40}")
    gains = _complex(response)
    if gains.ndim not in (6, 7) or not np.iscomplexobj(gains):
        raise InputError(
            f"response is {gains.dtype} with shape {gains.shape}; it must be complex, with the "
            "7 axes of h_freq or the 6 of cfr()"
        )
    traced = gains.ndim == 6
    gains = _pick(gains if gains.ndim == 7 else gains[None], 0, "batch", batch)
    chosen = _subcarriers(subcarrier, gains.shape[5])
    check_size(len(gains), gains.shape[2] * gains.shape[3], gains.shape[1], np.size(chosen))
    energy = (abs(gains) ** 2).mean(axis=(1, 3, 4, 5))
    if (energy > 0).sum() > 1 and np.allclose(energy[energy > 0], 1, rtol=1e-3):
        logging.getLogger("cranopt").warning(
            "every link has unit energy, so the path loss was normalised away; "
            "generate the channel with normalize_channel=False or normalize=False"
        )
    _warn_of_paths(gains)
    instant = _pick(gains, 4, "time", time)
    network = _network(list(np.moveaxis(instant[..., chosen], 2, 0)), arguments)
    if _looks_like_taps(instant):
        logging.getLogger("cranopt").warning(
            "on every link, most of the energy is in a few places of the last axis, as in taps() "
            "or a time-domain channel; those are not frequency responses, so use cfr() or h_freq"
        )
    if normalize_delays or (traced and normalize_delays is None):
        logging.getLogger("cranopt").warning(_DELAYS if normalize_delays else _UNTOLD)
    return network


def _complex(response: Any) -> _Array:
    if hasattr(response, "cfr"):
        raise InputError("response is the paths; give their cfr(..., normalize_delays=False)")
    if not isinstance(response, tuple | list) or len(response) != 2:
        return _array("response", response)
    # Dr.Jit's cir() is ((real, imaginary), tau).
    if isinstance(response[0], tuple | list) == isinstance(response[1], tuple | list):
        real, imaginary = (_array("response", part) for part in response)
        if real.shape == imaginary.shape and "c" not in (real.dtype.kind, imaginary.dtype.kind):
            return np.asarray(real + 1j * imaginary)
    raise InputError(
        "a pair must be the real and imaginary parts from cfr(); the (a, tau) of an "
        "impulse response is not a frequency response"
    )


def _warn_of_paths(gains: _Array) -> None:
    """cir() has paths where cfr() has time, and pads each link's with zeros to the same number."""
    present = np.asarray(gains.any(axis=(1, 3, 5)))
    if (present.any(2) & ~present.all(2)).any():
        logging.getLogger("cranopt").warning(
            "some links are zero at only some places of the time axis, like the paths of cir(); "
            "an impulse response is not a frequency response, so use cfr()"
        )


def _looks_like_taps(instant: _Array) -> bool:
    """Whether a quarter of the last axis has 90% of each link's energy. Fading gives it 60%."""
    energy = np.sort((abs(instant) ** 2).sum(axis=(1, 3)))
    energy = energy[energy.any(-1)]
    few = instant.shape[-1] // 4
    return bool(few and len(energy) and (energy[:, -few:].sum(1) > 0.9 * energy.sum(1)).all())


def from_deepmimo(
    channels: Any,
    *,
    total_subcarriers: int,
    users: Sequence[int] | None = None,
    subcarrier: _Subcarriers = None,
    time: int | None = None,
    **arguments: Any,
) -> Network:
    """A network from the frequency-domain channels of DeepMIMO 3 or 4.

    Args:
        channels: a list with an array per station, or one station's array. Each is (user, its
            antenna, transmit antenna, subcarrier), with time last where there are several.
        total_subcarriers: the OFDM size N, not the number selected. DeepMIMO divides each gain
            by √N, which is undone here because powers and noise are those of the whole band.
        subcarrier: positions in the arrays, which hold only the subcarriers that were generated.
        users: the rows to take, since a scene has far more places than a network has users.
    """
    scale = np.sqrt(whole("total_subcarriers", total_subcarriers, 1))
    blocks = []
    antennas = 0
    for station, value in enumerate(channels if isinstance(channels, list | tuple) else [channels]):
        gains = _array(f"channels[{station}]", value)
        if gains.ndim not in (4, 5) or gains.shape[3] > total_subcarriers:
            raise InputError(
                f"channels[{station}] has shape {gains.shape}; give a list with a (user, receive "
                f"antenna, transmit antenna, at most {total_subcarriers} subcarriers) array per "
                "station"
            )
        gains = _pick(gains if gains.ndim == 5 else gains[..., None], 4, "time", time)
        chosen = _subcarriers(subcarrier, gains.shape[3])
        rows = None
        if users is not None:
            rows = [whole("users", k, 0, len(gains) - 1) for k in numeric("users", users).flat]
        antennas += gains.shape[2]
        check_size(len(gains if rows is None else rows), antennas, gains.shape[1], np.size(chosen))
        # Users go first, or the subcarriers of a whole scene would be copied.
        gains = (gains if rows is None else gains[rows])[..., chosen]
        blocks.append(scale * gains.astype(complex))
    return _network(blocks, arguments)


def from_quadriga(
    links: Any, *, subcarrier: _Subcarriers = None, time: int | None = None, **arguments: Any
) -> Network:
    """A network from QuaDRiGa's frequency responses.

    Args:
        links: `links[user][station]` is that link's `fr`, (receive antenna, transmit antenna,
            carrier, snapshot), of which MATLAB may have dropped trailing axes of length one.
            A cell array from `scipy.io.loadmat` fits, if it is loaded without squeezing.
    """
    rows = [_listed(f"links[{k}]", row) for k, row in enumerate(_listed("links", links))]
    if len({len(row) for row in rows}) != 1:
        raise InputError("links must have a row per user, each with a response per station")
    blocks = []
    antennas = 0
    for station, column in enumerate(zip(*rows, strict=True)):
        block: list[_Array] = []
        for user, value in enumerate(column):
            name = f"links[{user}][{station}]"
            gains = _array(name, value)
            if not 2 <= gains.ndim <= 4 or (block and gains.shape[:2] != block[0].shape[:2]):
                raise InputError(
                    f"{name} has shape {gains.shape}; it must be (receive antenna, transmit "
                    "antenna, carrier, snapshot), unsqueezed, with the same antennas for each user"
                )
            gains = _pick(gains.reshape((*gains.shape, 1, 1)[:4]), 3, "time", time)
            chosen = _subcarriers(subcarrier, gains.shape[2])
            check_size(len(rows), antennas + gains.shape[1], len(gains), np.size(chosen))
            block.append(gains[..., chosen])
        _check_same_band(block)
        blocks.append(np.stack(block))
        antennas += block[0].shape[1]
    return _network(blocks, arguments)


def _listed(name: str, value: object) -> list[Any]:
    if not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list, not {type(value).__name__}")
    return list(value)


def _array(name: str, value: Any) -> _Array:
    array = numeric(name, value, "iufc")
    if not array.size:
        raise InputError(f"{name} has shape {array.shape}; it must not be empty")
    return array


def _pick(gains: _Array, axis: int, name: str, index: int | None) -> _Array:
    length = gains.shape[axis]
    if index is None and length > 1:
        raise InputError(f"the channel has {length} along its {name} axis; choose one with {name}=")
    return gains[(slice(None),) * axis + (whole(name, index or 0, 0, length - 1),)]


def _subcarriers(choice: _Subcarriers, length: int) -> int | Ints:
    """One position, which drops the axis, or those that become subbands."""
    if choice is None and length > 1:
        raise InputError(
            f"the channel has {length} along its subcarrier axis; choose one with subcarrier=, or "
            f"several as subbands with a range like range(0, {length}, {-(-length // 16)})"
        )
    if isinstance(choice, slice):
        choice = _sliced(choice, length)
    if isinstance(choice, range):
        choice = choice[: length + 1]  # enough to show that a huge one runs out of range
    given = numeric("subcarrier", 0 if choice is None else choice)
    if given.size == 1:
        return whole("subcarrier", given.item(), 0, length - 1)
    if not given.size:
        raise InputError("subcarrier is empty; choose at least one")
    if given.size != max(given.shape):
        raise InputError(f"subcarrier has shape {given.shape}; it must be one position or a list")
    given = given.ravel()
    inside = (given >= 0) & (given < length) & (given == np.rint(given))
    require("subcarrier", given, inside, f"it must be a whole number from 0 to {length - 1}")
    values, counts = np.unique(chosen := given.astype(np.int64), return_counts=True)
    if counts.max() > 1:
        raise InputError(f"subcarrier repeats {values[counts.argmax()]}; give each only once")
    return chosen


def _sliced(choice: slice, length: int) -> range:
    """NumPy would clip a slice that overshoots, and so hide that part of the band is missing."""
    try:
        positions = range(length)[choice]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"subcarrier is {choice}; it needs whole numbers, and no step 0"
        ) from error
    if max(abs(choice.start or 0), abs(choice.stop or 0)) > length:
        raise InputError(f"subcarrier is {choice}, but the positions run from 0 to {length - 1}")
    return positions


def _check_same_band(blocks: list[_Array]) -> None:
    """An open slice gives arrays of unequal length different subbands."""
    if len(counts := sorted({block.shape[-1] for block in blocks})) > 1:
        raise InputError(f"subcarrier must take as many from every link, but it takes {counts}")


def _network(blocks: list[_Array], arguments: dict[str, Any]) -> Network:
    """Join the stations' (users, receive antennas, transmit antennas) blocks, and any subbands."""
    sizes = sorted({block.shape[:2] for block in blocks})
    if len(sizes) != 1:
        raise InputError(
            f"every station needs the same (users, receive antennas), but they have {sizes}"
        )
    if "noise_w" not in arguments:
        raise InputError("give noise_w, the noise power over the band in watts")
    antennas = [block.shape[2] for block in blocks]
    subbands = blocks[0].shape[3] if blocks[0].ndim == 4 else None
    if subbands:
        _check_same_band(blocks)
    parts = arguments.pop("subbands", None)
    if subbands and parts is not None and whole("subbands", parts, 1) != subbands:
        raise InputError(f"subbands is {parts}, but subcarrier gives {subbands}; leave it out")
    channel = np.concatenate(blocks, axis=2)
    if blocked := np.flatnonzero(~channel.any(axis=tuple(range(1, channel.ndim)))).tolist():
        logging.getLogger("cranopt").warning(
            "no path reaches %d of the users, starting with %s; leave them out or give them rate 0",
            *(len(blocked), blocked[:10]),
        )
    given: dict[str, Any] = {"antennas": antennas, **arguments}
    network = Network(channel[:, 0] if sizes[0][1] == 1 else channel, subbands=subbands, **given)
    # Cut afterwards, or a flat channel's transmit antennas could be taken for its subbands.
    return network if subbands or parts is None else network.with_subbands(parts)
