"""Streams as a user states them: whose data each carries, and who decodes it."""

import operator
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, Mask, frozen, one_per, require
from cranopt._base.errors import InputError, counted, unknown_name
from cranopt.model.network import Network
from cranopt.model.sizes import check_size

NAMES = "rate-splitting", "superposition"


@dataclass(frozen=True, init=False)
class Stream:
    """One beam and its data, for `formulate(..., streams=[...])`.

    Each user decodes its streams in the order of the list, and cancels each before the next.

    Args:
        users: whose data it carries. The plan divides its rate among them. A stream without users
            is a signal for sensing or jamming.
        decoded_by: further users, who decode it only to cancel it.
        multicast: each of `users` gets all of its rate.
    """

    users: tuple[int, ...]
    decoded_by: tuple[int, ...]
    multicast: bool

    def __init__(
        self, users: Iterable[int] = (), decoded_by: Iterable[int] = (), multicast: bool = False
    ) -> None:
        own = _user_numbers("users", users)
        others = tuple(user for user in _user_numbers("decoded_by", decoded_by) if user not in own)
        if not isinstance(multicast, bool | np.bool_):
            raise InputError(f"multicast must be True or False, not {multicast!r:.40}")
        vars(self).update(users=own, decoded_by=others, multicast=bool(multicast))

    def __repr__(self) -> str:
        parts = [str(list(self.users))] * bool(self.users)
        parts += [f"decoded_by={list(self.decoded_by)}"] * bool(self.decoded_by)
        return f"Stream({', '.join(parts + ['multicast=True'] * self.multicast)})"


StreamChoice = Sequence[Stream] | str | int | Sequence[int]


class StreamTable(NamedTuple):
    """A list of streams as masks.

    Attributes:
        carries, decodes: (users, streams).
        multicast, is_probe: (streams,), where a *probe* was stated without users.
        own_rates: whether a member of a group need only reach its own rate, as under `groups=`.
        free_combiners: whether each reception has the MMSE combiner for the beams.
        listed: the streams themselves; None for the one that each user has by default.
    """

    carries: Mask
    decodes: Mask
    multicast: Mask
    is_probe: Mask
    own_rates: bool = False
    free_combiners: bool = False
    listed: tuple[Stream, ...] | None = None

    @classmethod
    def of(cls, streams: Sequence[Stream], users: int) -> "StreamTable":
        carries = np.zeros((users, len(streams)), bool)
        decodes = np.zeros_like(carries)
        for column, stream in enumerate(streams):
            carries[list(stream.users), column] = True
            decodes[[*stream.users, *stream.decoded_by], column] = True
        multicast = np.array([stream.multicast for stream in streams])
        return cls(carries, decodes, multicast, carries.sum(0) == 0, listed=tuple(streams))

    @classmethod
    def plain(cls, users: int) -> "StreamTable":
        own = np.eye(users, dtype=bool)
        neither = np.zeros(users, bool)
        return cls(own, own, neither, neither)

    def among(self, users: Mask) -> "StreamTable":
        """The others get no data, and so need decode nothing."""
        carries = self.carries & users[:, None]
        in_use = carries.any(0) | self.is_probe
        return self._replace(carries=carries, decodes=self.decodes & users[:, None] & in_use)

    @property
    def private(self) -> Ints:
        """(users,) the first stream that carries each one's data alone, or −1."""
        alone = self.carries & (self.carries.sum(0) == 1)
        return np.where(alone.any(1), alone.argmax(1), -1)

    @property
    def groups(self) -> Ints | None:
        """(users,) each one's stream, if they were given as `groups=`."""
        return frozen(self.carries.argmax(1)) if self.own_rates else None

    def links(self, by_user: Mask) -> Mask:
        """(streams, stations) the candidates of any of its users; for a probe, of anyone."""
        return np.asarray((self.carries | self.is_probe).T @ by_user)

    def least_mbps(self, user_mbps: Floats) -> Floats:
        """(users, streams) what each must carry for the users who have no other stream."""
        own = self.carries * (user_mbps * (self.carries.sum(1) == 1))[:, None]
        is_common = self.multicast & (not self.own_rates)
        return np.asarray(np.where(is_common, self.carries * own.max(0), own))

    def totals(self, stream_mbps: Floats) -> Floats:
        """(streams,) the rate of each, from what it carries for each user."""
        return np.asarray(np.where(self.multicast, stream_mbps.max(0), stream_mbps.sum(0)))


def checked_streams(value: StreamChoice, network: Network) -> tuple[Stream, ...]:
    """The list that a name or a number stands for, or the list itself."""
    if isinstance(value, str):
        streams = _named(value, network)
    elif isinstance(value, list | tuple) and any(
        isinstance(each, Stream | Sized) for each in value
    ):
        streams = tuple(value)
    elif isinstance(value, Stream) or not np.size(value):  # type: ignore[arg-type]
        raise InputError(f"streams must be a list with at least one Stream, not {value!r:.40}")
    else:
        streams = _several(value, network)
    check_size(len(streams), int(network.ports.sum()), 1, network.subbands or 1)
    for column, stream in enumerate(streams):
        _check_stream(column, stream, network)
    _check_order(StreamTable.of(streams, network.users))
    return streams


def check_carried(table: StreamTable, user_mbps: Floats) -> None:
    for user in np.flatnonzero((user_mbps > 0) & ~table.carries.any(1))[:1]:
        raise InputError(
            f"user {user} has a rate of {user_mbps[user]:g} Mbit/s and no stream; put it in the "
            "users of one, or give it a rate of 0"
        )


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
    return frozen(groups.astype(np.int64))


def of_groups(groups: Ints) -> tuple[Stream, ...]:
    members = (np.flatnonzero(groups == group) for group in range(groups.max() + 1))
    return tuple(Stream(each, multicast=True) for each in members)


def _named(name: str, network: Network) -> tuple[Stream, ...]:
    users = range(network.users)
    if name.lower() == "rate-splitting":
        return Stream(users), *(Stream([user]) for user in users)
    if name.lower() != "superposition":
        raise unknown_name("streams", name, NAMES)
    strength = (network.link_snr() * network.max_power_w * network.candidates).sum(1)
    order = np.argsort(strength, kind="stable")
    return tuple(Stream([user], order[place + 1 :]) for place, user in enumerate(order))


def _several(value: Any, network: Network) -> tuple[Stream, ...]:
    counts = one_per("streams", value, network.users, "user", "non-negative")
    require("streams", counts, counts == np.rint(counts), "it must be a whole number")
    most = 1 if network.combiners is not None else network.receive_antennas or 1
    mend = (
        f"each stream of a user takes a receive antenna, and the users have {most}"
        f"{' after their fixed combiners' * (network.combiners is not None)}"
    )
    require("streams", counts, counts <= most, mend)
    if not counts.any():
        raise InputError("streams is 0 for every user")
    return tuple(Stream([user]) for user, count in enumerate(counts) for _ in range(int(count)))


def _check_stream(column: int, stream: object, network: Network) -> None:
    if not isinstance(stream, Stream):
        raise InputError(
            f"streams[{column}] must be a cranopt.Stream, like Stream([0, 1]), not {stream!r:.40}"
        )
    for user in (user for user in (*stream.users, *stream.decoded_by) if user >= network.users):
        raise InputError(
            f"streams[{column}] names user {user}, but the network has "
            f"{counted(network.users, 'user')}, counted from 0"
        )
    if not stream.users and network.statistics is not None:
        raise InputError(
            f"streams[{column}] has no users, so it has no precoder on a network "
            f"{network.statistics}; give a channel, with error_variance if it is an estimate"
        )


def _check_order(table: StreamTable) -> None:
    """Cancelling a stream can only help those that are decoded after it."""
    has_own_later = np.cumsum(table.carries[:, ::-1], axis=1)[:, ::-1] > 0
    for user, column in np.argwhere(table.decodes & ~has_own_later)[:1]:
        if not table.carries[user].any():
            raise InputError(f"user {user} is to decode streams[{column}], but has no stream")
        raise InputError(
            f"user {user} cannot cancel streams[{column}] before its own, since users decode in "
            "the order of the list; put that stream earlier"
        )


def _user_numbers(name: str, value: Iterable[int]) -> tuple[int, ...]:
    try:
        given = list(value)
        numbers = tuple(map(operator.index, given))
    except TypeError:
        raise InputError(
            f"a stream's {name} must be a list of users' numbers, such as [0, 1], not {value!r:.40}"
        ) from None
    is_mask = any(isinstance(each, bool) for each in given)
    if is_mask or min(numbers, default=0) < 0 or len(set(numbers)) < len(numbers):
        raise InputError(
            f"a stream's {name} is {given!r:.60}; give each user's number once, counted from 0"
        )
    return numbers
