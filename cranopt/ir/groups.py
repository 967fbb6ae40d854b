"""Multicast. A group's beam and links are those of its *leader*, the member with the highest rate.

So its data counts once at each station, at that rate. The other members are floors on that beam.
"""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Ints, frozen, one_per, require
from cranopt._base.errors import InputError
from cranopt.ir.floors import NO_FLOORS, Floors
from cranopt.ir.power_caps import PowerCaps
from cranopt.model.moments import Moments
from cranopt.model.network import Network


def checked_groups(value: ArrayLike, network: Network) -> Ints:
    if np.size(value) != network.users:
        raise InputError(
            f"groups has {np.size(value)} entries; give one for each of {network.users} users"
        )
    groups = one_per("groups", value, network.users, "user", "non-negative")
    sound = (groups == np.rint(groups)) & (groups < network.users)
    require("groups", groups, sound, "it must be a group's number, counted from 0 with no gaps")
    if not (sizes := np.bincount(groups.astype(np.int64))).all():
        raise InputError(f"group {sizes.argmin()} is empty; number the groups from 0 with no gaps")
    if network.statistics is not None:
        raise InputError(f"groups are not built for a network {network.statistics}")
    if (network.receive_antennas or 1) > 1 and network.combiners is None:
        raise InputError("groups are not built for free combiners; give the network its combiners")
    return frozen(groups.astype(np.int64))


def leaders_of(groups: Ints, target_mbps: Floats, channel: Complexes) -> Ints:
    """(groups,) among equal rates the weakest, which makes the leaders alone a tight relaxation."""
    order = np.lexsort(((abs(channel) ** 2).sum(1), -target_mbps, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def floors_of(
    channel: Complexes,
    moments: Moments,
    targets: Floats,
    leader: Ints,
    served: Ints,
    powers: PowerCaps,
) -> Floors:
    """From each user's SINR target and `leader`, and from the floors on `powers`."""
    members = np.flatnonzero((targets > 0) & (leader != np.arange(len(leader))))
    if not len(members):
        return Floors.on_powers(powers) if len(powers) else NO_FLOORS
    variance = moments.variance[0, members] if moments else np.zeros(channel[members].shape)
    beam = served.searchsorted(leader[members])
    return Floors(channel[members], variance, beam, targets[members], powers)
