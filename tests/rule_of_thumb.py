"""The engineer's rule on mean gains under maximum ratio, from the textbook's formulas.

Each user attaches to its strongest awake candidate. The least loaded station falls asleep if all
users still fit, until every station has been tried.
"""

import numpy as np


class SingleLinks:
    def __init__(self, network, rate_mbps):
        known = network.statistics
        self.network = network
        self.gain = known.gain / network.noise_w[:, None]
        self.shares_pilot = known.pilot_index[:, None] == known.pilot_index
        energy = known.pilot_count * known.pilot_power_w
        estimated = energy * self.gain**2 / (energy * self.shares_pilot @ self.gain + 1)
        self.coherent = network.antennas * estimated
        self.sinr = 2 ** (rate_mbps * 1e6 / network.data_bandwidth_hz) - 1

    def amplitudes(self, server):
        """(stations, users) for the least powers with these servers; None if they do not fit."""
        users = np.arange(len(server))
        matrix = -self.gain[:, server] - self.shares_pilot * self.coherent[:, server]
        matrix[users, users] += self.coherent[users, server] * (1 + 1 / self.sinr)
        watts = np.linalg.solve(matrix, np.ones(len(server)))
        sent_w = np.bincount(server, watts, self.network.stations)
        if (watts <= 0).any() or (sent_w > self.network.max_power_w).any():
            return None
        return np.sqrt(watts) * (np.arange(self.network.stations)[:, None] == server)

    def strongest(self, awake):
        heard = self.gain * (self.network.candidates & awake)
        return self.amplitudes(heard.argmax(1)) if heard.any(1).all() else None


def rule_of_thumb(network, rate_mbps):
    """(stations, users) amplitudes; None if the users do not fit even with all stations awake."""
    links = SingleLinks(network, rate_mbps)
    awake = np.ones(network.stations, bool)
    tried = ~awake
    best = links.strongest(awake)
    while best is not None and not tried.all():
        loads = np.count_nonzero(best, axis=1)
        station = np.where(tried, np.inf, loads).argmin()
        tried[station], awake[station] = True, False
        fewer = links.strongest(awake) if loads[station] else best
        if fewer is None:
            awake[station] = True
        else:
            best = fewer
    return best
