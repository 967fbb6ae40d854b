"""Beams and problems from one grid of subbands to another."""

from dataclasses import replace

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.ir.problem import Origin
from cranopt.ir.quantities import Field, Quantity, Receivers
from cranopt.methods.run import Beams
from cranopt.model.network import Network
from cranopt.plan import Plan


def beams_in(plan: Plan | None, network: Network, correlated: bool) -> Beams | None:
    """A plan's beams for `network`, if it has any, with their covariance if that is wanted."""
    if plan is None or plan.beamformers is None:
        return None
    beams = beams_on(network, plan.beamformers, plan.quantization_w)._replace(
        shared=plan.shared_links
    )
    covariance = plan.quantization_covariance_w
    return beams._replace(noise=covariance) if correlated and covariance is not None else beams


def beams_on(network: Network, beamformers: Complexes, quantization_w: Floats | None) -> Beams:
    """A plan's arrays as the IR holds them for `network`, which has at least their subbands.

    A subband's beams are held over all the finer ones that it covers, which share its power.
    """
    beams = np.atleast_3d(beamformers)
    noise_w = np.zeros(beams.shape[::2])
    if quantization_w is not None:
        noise_w = quantization_w.reshape(noise_w.shape)
    fine, coarse = network.subbands or 1, beams.shape[2]
    source = (2 * np.arange(fine) + 1) * coarse // (2 * fine)
    shares = 1 / np.bincount(source)[source]
    beams = beams[..., source] * np.sqrt(shares)
    flat = beams.swapaxes(1, 2).reshape(-1, network.users)
    return Beams(flat, (noise_w[:, source] * shares).ravel())


def flat_origin(origin: Origin) -> Origin:
    """The same request on the channel at the band's centre, with what was added to it."""
    count = origin.network.subbands or 1
    added = tuple(
        (
            {n: replace(cap, quantity=_flat(cap.quantity, count)) for n, cap in caps.items()},
            {
                name: replace(
                    cost, parts=tuple((curve, _flat(each, count)) for curve, each in cost.parts)
                )
                for name, cost in costs.items()
            },
        )
        for caps, costs in origin.added
    )
    return origin._replace(network=origin.network.with_subbands(None), added=added)


def _flat(quantity: Quantity, count: int) -> Quantity:
    centre, parts = slice(count // 2, None, count), {}
    for field, matrix in quantity.weights().items():
        if field.receivers is not None:
            flat = field._replace(receivers=Receivers(field.receivers.channel[:, centre]))
            parts[flat] = matrix
        elif field.name == "antenna_w":  # which weighs all of an antenna's subbands alike
            parts[Field(field.name, field.shape[:1])] = matrix[:, centre]
        else:
            parts[field] = quantity.matrices[field]
    return Quantity(quantity.shape, parts, str(quantity), quantity.constant)
