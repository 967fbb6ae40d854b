"""What the stations send, as the IR holds it, and the checks on beams that others bring."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Mask, numeric, one_per, require
from cranopt._base.errors import InputError
from cranopt.ir.noise import Correlated, Noise, joined
from cranopt.model.network import Network


class Beams(NamedTuple):
    """What an `Evaluation` is of. An antenna has a row for each subband."""

    beamformers: Complexes  # (antennas, streams)
    noise: Noise
    shared: Mask | None = None  # links that carry data; by default the strategy says which
    stream_mbps: Floats | None = None  # (users, streams), where the rates are variables


def beams_on(
    network: Network,
    beamformers: Complexes,
    quantization_w: Floats | None = None,
    covariance_w: Complexes | None = None,
) -> Beams:
    """From arrays in a plan's shapes, for a network that has at least their subbands.

    A subband's beams are held over all the finer ones that it covers, which share its power.
    """
    beams = np.atleast_3d(beamformers)
    antennas, users, coarse = beams.shape
    fine = network.subbands or 1
    source = (2 * np.arange(fine) + 1) * coarse // (2 * fine)
    shares = 1 / np.bincount(source)[source]
    rows = (beams[..., source] * np.sqrt(shares)).swapaxes(1, 2).reshape(-1, users)
    if covariance_w is not None:
        blocks = np.atleast_3d(covariance_w)[..., source] * shares
        return Beams(rows, joined(np.moveaxis(blocks, -1, 0)))
    if quantization_w is None:
        return Beams(rows, np.zeros(len(rows)))
    return Beams(rows, (quantization_w.reshape(antennas, coarse)[:, source] * shares).ravel())


def is_covariance(noise: ArrayLike, network: Network) -> bool:
    """By its shape. One real number is a variance in any shape."""
    given = numeric("quantization_w", noise, "iufc")
    if network.subbands:  # whose variances have two axes
        return given.ndim == 3
    square = given.shape == (network.ports.sum(),) * 2
    return square and (given.size > 1 or given.dtype.kind == "c")


def checked_covariance(value: ArrayLike, beams: Complexes) -> Complexes:
    given = numeric("quantization_w", value, "iufc")
    if given.shape != (shape := (len(beams), len(beams), *beams.shape[2:])):
        raise InputError(
            f"quantization_w has shape {given.shape}; a covariance must be (transmit antennas, "
            f"transmit antennas{', subbands' * (len(shape) > 2)}) = {shape}"
        )
    require("quantization_w", given, abs(given) < 1e100, "it must be finite")
    covariance = given.astype(complex)
    if not all(Correlated(block.T).is_valid for block in np.atleast_3d(covariance).T):
        raise InputError(
            "quantization_w must be Hermitian, and positive definite on the antennas that have "
            "noise, or a backhaul rate is infinite"
        )
    checked_noise(covariance.diagonal().real.T, beams)
    return covariance


def checked_beams(value: ArrayLike, network: Network, streams: int | None = None) -> Complexes:
    beams = numeric("beamformers", value, "iufc")
    shape = int(network.ports.sum()), streams or network.users
    columns = "streams" if streams else "users"
    most = network.subbands or 1
    if beams.shape[:2] != shape or beams.ndim > 3 or not 0 < np.atleast_3d(beams).shape[2] <= most:
        hint = "; transpose it" if beams.shape[:2] == shape[::-1] != shape else ""
        if beams.ndim == 2 and len(beams) == shape[0] and not streams:
            hint = "; for other beams, give the problem from formulate with its groups or streams"
        band = f", and then up to {most} subbands" if network.subbands else ""
        raise InputError(
            f"beamformers has shape {beams.shape}; it must be (transmit antennas, {columns}) = "
            f"{shape}{band}{hint}"
        )
    require("beamformers", beams, abs(beams) < 1e100, "it must be finite")
    return beams.astype(complex)


def checked_noise(value: ArrayLike, beams: Complexes) -> Floats:
    sending, given = np.asarray(beams.any(1)), numeric("quantization_w", value)
    if sending.ndim == 2 and given.size > 1 and given.shape != sending.shape:
        raise InputError(
            f"quantization_w has shape {given.shape}; it must be (transmit antennas, subbands) = "
            f"{sending.shape}"
        )
    given = given.ravel() if sending.ndim == 2 else given
    noise_w = one_per("quantization_w", given, sending.size, "antenna", "non-negative")
    noise_w = noise_w.reshape(sending.shape)
    mend = "an antenna with signal needs some noise, or its backhaul rate is infinite"
    require("quantization_w", noise_w, (noise_w > 0) | ~sending, mend)
    return noise_w


def checked_links(value: ArrayLike, shape: tuple[int, int]) -> Mask:
    links = numeric("shared_links", value, "biuf")
    if links.shape != shape:
        raise InputError(
            f"shared_links has shape {links.shape}; it must be (users, stations) = {shape}"
        )
    require("shared_links", links, (links == 0) | (links == 1), "it must be true or false")
    return links.astype(bool)
