"""Networks from the arrays of other channel tools, none of which needs to be installed.

Each function takes one frequency and instant, counted from 0; an axis of length one needs no
choice. Further keyword arguments go to `Network`, which needs `noise_w`.
"""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._arrays import numeric, whole
from cranopt.errors import InputError
from cranopt.network import Network
from cranopt.sizes import check_size

__all__ = ["from_deepmimo", "from_quadriga", "from_sionna"]

_Array = NDArray[Any]


def from_sionna(
    response: Any,
    *,
    batch: int | None = None,
    time: int | None = None,
    subcarrier: int | None = None,
    **arguments: Any,
) -> Network:
    """A network from Sionna's `h_freq` or from the ray tracer's `Paths.cfr()`.

    Args:
        response: (receiver, its antenna, transmitter, its antenna, time, subcarrier), with or
            without a batch axis in front; complex, or a (real, imaginary) pair.
    """
    if isinstance(response, tuple | list) and len(response) == 2:
        real, imaginary = (_array("response", part) for part in response)
        if real.shape != imaginary.shape or np.iscomplexobj(real) or np.iscomplexobj(imaginary):
            raise InputError(
                "a pair must be the real and imaginary parts from cfr(); the (a, tau) of an "
                "impulse response is not a frequency response"
            )
        gains = real + 1j * imaginary
    else:
        gains = _array("response", response)
    if gains.ndim not in (6, 7) or not np.iscomplexobj(gains):
        raise InputError(
            f"response is {gains.dtype} with shape {gains.shape}; it must be complex, with the "
            "7 axes of h_freq or the 6 of cfr()"
        )
    gains = _pick(gains if gains.ndim == 7 else gains[None], 0, "batch", batch)
    energy = (abs(gains) ** 2).mean(axis=(1, 3, 4, 5))
    if (energy > 0).sum() > 1 and np.allclose(energy[energy > 0], 1, rtol=1e-3):
        logging.getLogger("cranopt").warning(
            "every link has unit energy, so the path loss was normalised away; "
            "generate the channel with normalize_channel=False or normalize=False"
        )
    gains = _pick(_pick(gains, 5, "subcarrier", subcarrier), 4, "time", time)
    return _network(list(np.moveaxis(gains, 2, 0)), arguments)


def from_deepmimo(
    channels: Any,
    *,
    total_subcarriers: int,
    users: Sequence[int] | None = None,
    subcarrier: int | None = None,
    time: int | None = None,
    **arguments: Any,
) -> Network:
    """A network from the frequency-domain channels of DeepMIMO 3 or 4.

    Args:
        channels: a list with an array per station, or one station's array. Each is (user, its
            antenna, transmit antenna, subcarrier), with time last where there are several.
        total_subcarriers: the OFDM size N, not the number selected. DeepMIMO divides each gain
            by √N, which is undone here because powers and noise are those of the whole band.
        users: the rows to take, since a scene has far more places than a network has users.
    """
    scale = np.sqrt(whole("total_subcarriers", total_subcarriers, 1))
    blocks = []
    for station, value in enumerate(channels if isinstance(channels, list | tuple) else [channels]):
        gains = _array(f"channels[{station}]", value)
        if gains.ndim not in (4, 5) or gains.shape[3] > total_subcarriers:
            raise InputError(
                f"channels[{station}] has shape {gains.shape}; give a list with a (user, receive "
                f"antenna, transmit antenna, at most {total_subcarriers} subcarriers) array per "
                "station"
            )
        gains = _pick(gains if gains.ndim == 5 else gains[..., None], 4, "time", time)
        gains = _pick(gains, 3, "subcarrier", subcarrier)
        if users is not None:
            gains = gains[
                [whole("users", k, 0, len(gains) - 1) for k in numeric("users", users).flat]
            ]
        blocks.append(scale * gains.astype(complex))
    return _network(blocks, arguments)


def from_quadriga(
    links: Any, *, subcarrier: int | None = None, time: int | None = None, **arguments: Any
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
    for station, column in enumerate(zip(*rows, strict=True)):
        block: list[_Array] = []
        for user, value in enumerate(column):
            name = f"links[{user}][{station}]"
            gains = _array(name, value)
            if not 2 <= gains.ndim <= 4 or (block and gains.shape[:2] != block[0].shape):
                raise InputError(
                    f"{name} has shape {gains.shape}; it must be (receive antenna, transmit "
                    "antenna, carrier, snapshot), unsqueezed, with the same antennas for each user"
                )
            gains = gains.reshape((*gains.shape, 1, 1)[:4])
            block.append(_pick(_pick(gains, 3, "time", time), 2, "subcarrier", subcarrier))
        blocks.append(np.stack(block))
    return _network(blocks, arguments)


def _listed(name: str, value: object) -> list[Any]:
    if not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list, not {type(value).__name__}")
    return list(value)


def _array(name: str, value: Any) -> _Array:
    if hasattr(value, "detach"):  # PyTorch will not convert a tensor with a gradient or on a GPU
        value = value.detach().cpu()
    array = numeric(name, value.numpy() if hasattr(value, "numpy") else value, "iufc")
    if not array.size:
        raise InputError(f"{name} has shape {array.shape}; it must not be empty")
    return array


def _pick(gains: _Array, axis: int, name: str, index: int | None) -> _Array:
    length = gains.shape[axis]
    if index is None and length > 1:
        raise InputError(f"the channel has {length} along its {name} axis; choose one with {name}=")
    return gains[(slice(None),) * axis + (whole(name, index or 0, 0, length - 1),)]


def _network(blocks: list[_Array], arguments: dict[str, Any]) -> Network:
    """Join the stations' (users, receive antennas, transmit antennas) blocks."""
    sizes = sorted({block.shape[:2] for block in blocks})
    if len(sizes) != 1:
        raise InputError(
            f"every station needs the same (users, receive antennas), but they have {sizes}"
        )
    if "noise_w" not in arguments:
        raise InputError("give noise_w, the noise power over the band in watts")
    antennas = [block.shape[2] for block in blocks]
    check_size(sizes[0][0], sum(antennas), sizes[0][1])
    channel = np.concatenate(blocks, axis=2)
    if blocked := np.flatnonzero(~channel.any(axis=(1, 2))).tolist():
        logging.getLogger("cranopt").warning(
            "no path reaches %d of the users, starting with %s; leave them out or give them rate 0",
            *(len(blocked), blocked[:10]),
        )
    given: dict[str, Any] = {"antennas": antennas, **arguments}
    return Network(channel[:, 0] if sizes[0][1] == 1 else channel, **given)
