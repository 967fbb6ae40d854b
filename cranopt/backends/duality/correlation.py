"""Quantisers with one covariance Q = Σₙ sₙ lₙlₙᴴ, where lₙ is 1 at n and 0 before it.

The Lagrangian prices Q by A = diag(ψ + μ) + Σⱼ λⱼhⱼhⱼᴴ. Each lₙ is made A-orthogonal to the later
ones, which leaves its least price dₙ = lₙᴴAlₙ, and then sₙ = κₙ/dₙ.
"""

import math

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import clear
from cranopt.backends.duality.workspace import Workspace


@on_demand
def _variance_price(work: Workspace, antenna: int, multiplier: Floats) -> float:
    price = 0.0
    variance = work.fading.variance
    for user in range(len(work.clusters.size) if len(variance) else 0):
        price += variance[0, antenna, user] * multiplier[user]
    return price


@on_demand
def _orthogonalize(work: Workspace, place: int) -> None:
    """The direction at `place`, what the receivers hear of it, and its price."""
    joint = work.joint
    multiplier = work.uplink.multiplier
    direction = joint.direction[place]
    heard = joint.heard[place]
    own = work.clusters.channel[joint.antenna[place]]
    for receiver in range(len(own)):
        heard[receiver] = own[receiver]
        joint.pull[receiver] = own[receiver] * multiplier[receiver]
    for later in range(place, joint.count):
        direction[later] = later == place
    for later in range(place + 1, joint.count):
        overlap = 0j
        for receiver in range(len(own)):
            overlap += joint.heard[later, receiver].conjugate() * joint.pull[receiver]
        overlap *= 1 / joint.price[later]
        for receiver in range(len(own)):
            heard[receiver] -= overlap * joint.heard[later, receiver]
        for at in range(later, joint.count):
            direction[at] -= overlap * joint.direction[later, at]
    price = 0.0
    for at in range(place, joint.count):
        price += joint.diagonal[at] * (direction[at].real ** 2 + direction[at].imag ** 2)
    for receiver in range(len(own)):
        price += multiplier[receiver] * (heard[receiver].real ** 2 + heard[receiver].imag ** 2)
    joint.price[place] = price


@on_demand
def _ratio_price(work: Workspace, antenna: int) -> float:
    budgets = len(work.prices.limit)
    return work.prices.price[budgets + antenna] if len(work.prices.price) > budgets else 0.0


@on_demand
def quantize_jointly(work: Workspace) -> float:
    """As `quantize`. `noise` gets each sₙ, and `signal` the rest of Qₙₙ as if it were signal."""
    joint = work.joint
    antennas = work.antennas
    uplink = work.uplink
    sent = work.prices.source
    joint.count = 0
    value = 0.0
    for antenna in range(len(antennas.noise)):
        antennas.noise[antenna] = antennas.signal[antenna] = sent[antenna] = 0.0
        if antennas.log_weight[antenna]:
            price = antennas.noise_weight[antenna] + antennas.price[antenna]
            price += _variance_price(work, antenna, uplink.multiplier)
            joint.antenna[joint.count] = antenna
            joint.diagonal[joint.count] = price + _ratio_price(work, antenna) / joint.gap
            joint.count += 1
    clear(joint.spill)
    for place in range(joint.count - 1, -1, -1):
        _orthogonalize(work, place)
        antenna = joint.antenna[place]
        price = joint.price[place]
        if _ratio_price(work, antenna) > 0:
            price -= _ratio_price(work, antenna) * (antennas.ratio[antenna] + 1 / joint.gap)
        if not price > 0:
            return -math.inf
        noise = sent[antenna] = antennas.noise[antenna] = antennas.log_weight[antenna] / price
        value -= antennas.log_weight[antenna] * math.log(noise)
        for later in range(place + 1, joint.count):
            share = joint.direction[place, later]
            sent[joint.antenna[later]] += noise * (share.real**2 + share.imag**2)
            antennas.signal[joint.antenna[later]] += (
                noise * (share.real**2 + share.imag**2) / joint.gap
            )
        for receiver in range(len(joint.spill)):
            heard = joint.heard[place, receiver]
            joint.spill[receiver] += noise * (heard.real**2 + heard.imag**2)
    for user in range(len(uplink.interference)):
        uplink.interference[user] = 1.0 + (
            joint.spill[user] if user < len(work.clusters.size) else 0.0
        )
        for place in range(joint.count if len(work.fading.variance) else 0):
            antenna = joint.antenna[place]
            uplink.interference[user] += work.fading.variance[0, antenna, user] * sent[antenna]
    return value


@on_demand
def respond_jointly(work: Workspace, is_ratio: bool, row: int, filled: int) -> int:
    """The quantisers' part of a response row, from `filled` on. Returns where it ends.

    With dA for the change in A, it has sₙ d(dₙ)/√κₙ, and √(2sₙ/dₘ) lₘᴴ dA lₙ for each later m.
    """
    joint = work.joint
    antennas = work.antennas
    step = work.uplink.step
    covered = work.newton.covered
    response = work.newton.response[row]
    for place in range(joint.count):
        rise = covered[joint.antenna[place]] / (joint.gap if is_ratio else 1.0)
        joint.rise[place] = rise + _variance_price(work, joint.antenna[place], step)
    for place in range(joint.count):
        antenna = joint.antenna[place]
        for receiver in range(len(joint.pull)):
            joint.pull[receiver] = joint.heard[place, receiver] * step[receiver]
        for later in range(place, joint.count):
            change = 0j
            for receiver in range(len(joint.pull)):
                change += joint.heard[later, receiver].conjugate() * joint.pull[receiver]
            for at in range(later, joint.count):
                if joint.rise[at]:
                    both = joint.direction[later, at].conjugate() * joint.direction[place, at]
                    change += both * joint.rise[at]
            if later == place:
                if is_ratio and covered[antenna]:
                    change -= antennas.ratio[antenna] + 1 / joint.gap
                scale = antennas.noise[antenna] / math.sqrt(antennas.log_weight[antenna])
                response[filled] = change.real * scale
                filled += 1
            else:
                change *= math.sqrt(2 * antennas.noise[antenna] / joint.price[later])
                response[filled] = change.real
                response[filled + 1] = change.imag
                filled += 2
    return filled


def covariance_of(work: Workspace) -> Complexes:
    """Q, after a solve."""
    joint = work.joint
    count = work.joint.count
    antennas = work.joint.antenna[: work.joint.count]
    factor = np.zeros((len(joint.antenna), count), complex)
    factor[antennas] = np.triu(joint.direction[:count, :count]).T * np.sqrt(
        work.antennas.noise[antennas]
    )
    return factor @ factor.conj().T
