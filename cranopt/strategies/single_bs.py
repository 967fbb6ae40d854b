"""A baseline: one station for each user."""

import numpy as np

from cranopt._arrays import Floats
from cranopt.ir import Problem
from cranopt.ir.variables import Variables
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.strategies.base import build


def single_bs(network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
    """In user order, each takes its strongest candidate that no other user has taken."""
    strength = np.where(network.candidates, network.link_snr(), 0.0)
    links = np.zeros_like(network.candidates)
    for user in np.flatnonzero(target_mbps):
        if strength[user, station := strength[user].argmax()] > 0:
            links[user, station] = True
            strength[:, station] = 0
    return build("single-bs", single_bs, network, target_mbps, power, Variables(links, fixed=True))
