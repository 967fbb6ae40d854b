"""How users with one link each couple, in the dual uplink and in the downlink.

A user at a station needs the uplink power γ / (its gain after the station's best receiver). Taking
the station with the least need gives a standard interference function, whose fixed point is the
best attachment for the least weighted transmit power.
"""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, sums
from cranopt.ir import Constraints


class Balance(NamedTuple):
    """The powers with which every user just meets its target. Each is (users,)."""

    uplink: Floats
    downlink_w: Floats
    interference: Floats  # with the noise, which is 1


class Coupling:
    """For any channel model, through a dense matrix over the users.

    `prices` are those of a watt at each station. `server` is each user's station.

    Attributes:
        work: about how many operations `needs` takes for all stations.
    """

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        self._ends = np.cumsum(np.bincount(constraints.antenna_station))
        widths = np.diff(self._ends, prepend=0)
        self._starts = self._ends - widths
        users = constraints.users
        by_beam = users / 4 if constraints.moments.by_beam else 1
        self.work = float(users * (widths**2).sum() * by_beam + 2e3 * len(widths) + users**3 / 300)

    def needs(self, uplink: Floats, prices: Floats, stations: Ints) -> Floats:
        """(users, those stations), from uplink powers of that shape or with one column."""
        uplink = np.broadcast_to(uplink, (len(uplink), len(stations)))
        gains = [
            self._receivers(uplink[:, at], prices[station], station)[1]
            for at, station in enumerate(stations)
        ]
        return self.constraints.sinr_targets[:, None] / (np.transpose(gains) + 1e-200)

    def directions(self, server: Ints, uplink: Floats, prices: Floats) -> Complexes:
        """(antennas, users) beams of unit power."""
        beams = np.zeros((self.constraints.antennas, len(server)), complex)
        for station in np.unique(server):
            own = server == station
            receivers = self._receivers(uplink, prices[station], station)[0]
            beams[self._starts[station] : self._ends[station], own] = receivers[:, own]
        return np.asarray(beams / (np.linalg.norm(beams, axis=0) + 1e-300))

    def balance(self, server: Ints, uplink: Floats, prices: Floats) -> Balance | None:
        """With the beams that suit `uplink`; None if no powers meet the targets with those."""
        constraints = self.constraints
        beams = self.directions(server, uplink, prices)
        heard = abs(constraints.moments.heard(constraints.channel, beams)) ** 2
        wanted = heard.diagonal() / constraints.sinr_targets
        np.fill_diagonal(heard, 0)
        try:
            inverse = np.linalg.inv(np.diag(wanted) - heard - constraints.moments.leaked(beams))
        except np.linalg.LinAlgError:
            return None
        return _if_positive(prices[server] @ inverse, inverse.sum(1), wanted)

    def _receivers(self, uplink: Floats, price: float, station: int) -> tuple[Complexes, Floats]:
        """(station's antennas, users) MMSE receivers, and the SINR that each gives for a watt."""
        moments = self.constraints.moments
        columns = slice(self._starts[station], self._ends[station])
        channel = self.constraints.channel[:, columns]
        if moments.by_beam:  # so the station has one amplitude for each user
            users = np.arange(len(uplink))
            every = users, np.full(len(users), columns.start)
            heard = abs(moments.means(self.constraints.channel, *every)) ** 2
            np.fill_diagonal(heard, 0)
            floor = price + uplink @ (heard + moments.variances(len(users), *every))
            return channel.conj().T, abs(channel[:, 0]) ** 2 / floor
        floor = np.full(channel.shape[1], price)
        if moments:
            floor += uplink @ moments.variance[0, :, columns]
        covariance = channel.conj().T * uplink @ channel + np.diag(floor)
        receivers = np.linalg.solve(covariance, channel.conj().T)
        with_own = np.einsum("kn,nk->k", channel, receivers).real
        return np.asarray(receivers), with_own / np.maximum(1 - uplink * with_own, 1e-12)


class PilotCoupling(Coupling):
    """For mean gains, where a user hears only the stations' totals and those on its own pilot.

    The matrix over the users is then a low-rank one plus a small block for each pilot.
    """

    def __init__(self, constraints: Constraints) -> None:
        from scipy import sparse

        super().__init__(constraints)
        users = constraints.users
        self.work = float(users * constraints.stations)
        self._gains = abs(constraints.channel) ** 2
        self._variances = constraints.moments.variance[0]
        self._alone = constraints.sinr_targets[:, None] / (self._gains + 1e-200)
        pilot = np.unique(constraints.moments.pilot, return_inverse=True)[1]
        sizes = np.bincount(pilot)
        # Each pilot's users, in rows that are padded to one length.
        self._filled = np.arange(sizes.max()) < sizes[:, None]
        self._members = np.zeros(self._filled.shape, np.int64)
        self._members[self._filled] = np.argsort(pilot, kind="stable")
        self._place = np.flatnonzero(self._filled)[np.argsort(self._members[self._filled])]
        self._pairs = (
            self._filled[:, None] & self._filled[..., None] & ~np.eye(sizes.max(), dtype=bool)
        )
        self._pilot = pilot
        self._sharing = sparse.csr_array((np.ones(users), (pilot, np.arange(users))))

    def needs(self, uplink: Floats, prices: Floats, stations: Ints) -> Floats:
        own = uplink * self._gains[:, stations]
        floor = prices[stations] + (uplink * self._variances[:, stations]).sum(0)
        heard = (self._sharing @ own + floor)[self._pilot]
        heard -= own
        return np.asarray(np.maximum(heard, floor, out=heard) * self._alone[:, stations])

    def directions(self, server: Ints, uplink: Floats, prices: Floats) -> Complexes:
        return np.asarray(np.arange(self.constraints.stations)[:, None] == server, complex)

    def balance(self, server: Ints, uplink: Floats, prices: Floats) -> Balance | None:
        members = self._members
        used, place = np.unique(server, return_inverse=True)
        wanted = 1 / self._alone[np.arange(len(server)), server]
        blocks = -self._gains[members[..., None], server[members][:, None]] * self._pairs
        diagonal = np.arange(len(members.T))
        blocks[:, diagonal, diagonal] = np.where(self._filled, wanted[members], 1.0)
        try:
            inverse = np.linalg.inv(blocks)
            # Each user's power for the noise alone, and for each watt that a station sends.
            quiet_w = inverse.sum(2).ravel()[self._place]
            per_watt = inverse @ self._variances[:, used][members]
            per_watt = per_watt.reshape(members.size, -1)[self._place]
            loop = (place == np.arange(len(used))[:, None]) @ per_watt
            gain = np.linalg.inv(np.eye(len(used)) - loop)
        except np.linalg.LinAlgError:
            return None
        downlink_w = quiet_w + per_watt @ (gain @ sums(place, quiet_w, len(used)))
        floors = (prices[used] @ gain)[place]
        uplink = (floors[members][:, None] @ inverse).ravel()[self._place]
        return _if_positive(uplink, downlink_w, wanted)


def coupling_of(constraints: Constraints) -> Coupling:
    moments = constraints.moments
    by_pilots = len(moments.pilot) and len(moments.variance) == 1 and not len(moments.mean)
    return PilotCoupling(constraints) if by_pilots else Coupling(constraints)


def _if_positive(uplink: Floats, downlink_w: Floats, wanted: Floats) -> Balance | None:
    if not (downlink_w.min() > 0 and uplink.min() > 0 and uplink.max() < 1e100):
        return None
    return Balance(uplink, downlink_w, downlink_w * wanted)
