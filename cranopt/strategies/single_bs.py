"""A baseline: one station for each user, and one user for each station."""

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt.model.network import Network
from cranopt.strategies.data_sharing import DataSharing


class SingleBs(DataSharing):
    """In user order, each takes its strongest candidate that no other user has taken."""

    name = "single-bs"
    fixed = True

    def links(self, network: Network, target_mbps: Floats) -> Mask:
        strength = np.where(network.candidates, network.link_snr(), 0.0)
        links = np.zeros_like(network.candidates)
        for user in np.flatnonzero(target_mbps):
            station = strength[user].argmax()
            if strength[user, station] > 0:
                links[user, station] = True
                strength[:, station] = 0
        return links


single_bs = SingleBs()
