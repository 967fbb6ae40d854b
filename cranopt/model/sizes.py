"""The largest networks that cranopt takes."""

from cranopt._base.errors import InputError

MAX_USERS = 4096
MAX_ANTENNAS = 16384
MAX_CHANNEL_ENTRIES = 2**25
MAX_SUBBANDS = 1024


def check_size(users: int, antennas: int, receive_antennas: int = 1, subbands: int = 1) -> None:
    """Refuse a channel past the size limits; callers use it before they allocate one."""
    if subbands > MAX_SUBBANDS:
        raise InputError(
            f"{subbands} subbands are past the limit of {MAX_SUBBANDS}; take one subcarrier from "
            "each resource block, or fewer"
        )
    entries = users * antennas * receive_antennas * subbands
    if users > MAX_USERS or antennas > MAX_ANTENNAS or entries > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"a channel with {users} users, {antennas} transmit antennas and {entries} entries is "
            f"past the limits of {MAX_USERS}, {MAX_ANTENNAS} and {MAX_CHANNEL_ENTRIES}"
        )


def check_moments_size(users: int, stations: int) -> None:
    """Refuse moments that differ from beam to beam, if they are too many."""
    if users * users * stations > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"{users} users and {stations} stations have {users * users * stations} moments, past "
            f"the limit of {MAX_CHANNEL_ENTRIES}; Network.from_gains takes larger networks with "
            "precoder 'mr' or 'zf' and no correlation"
        )
