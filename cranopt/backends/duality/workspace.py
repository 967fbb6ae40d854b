"""The arrays that the duality kernels work in, allocated once per run.

Users are padded to whole `blocks` of `WIDTH` lanes, and `padded` counts those lanes. Each user has
up to `slots` antennas in its cluster. Empty slots and lanes have no channel and unit weight, so
they give zeros. A `pair` axis holds one complex value for each lane.

The `receivers` are the users and, after their padding, the protected receivers of constraints. Such
a one is like a user without a beam, whose multiplier is what its constraints' prices come to.

A block keeps its own copy of the channel, in `cross`, for up to `shallow` slots. A deeper one reads
`spread`, and is solved in the receivers' space or from one shared covariance.
"""

import math
from typing import Annotated

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, GivenComplexes2, GivenFloats, GivenInts
from cranopt._jit.compiling import demand, exported
from cranopt._jit.lanes import WIDTH, real_lanes, store
from cranopt.ir import Constraints

_ARRAY = 4  # antennas a station
_CROWD = 96  # the fewest receivers for a shared covariance
_MOST_SHARED = 4096  # and the most antennas

PerUser = Annotated[Floats, "padded"]
PerReceiver = Annotated[Floats, "padded_receivers"]
PerAntenna = Annotated[Floats, "antennas"]
PerBudget = Annotated[Floats, "budgets"]
PerPrice = Annotated[Floats, "prices"]
RealSlots = Annotated[Floats, "blocks", "slots", "lanes"]
ComplexSlots = Annotated[Floats, "blocks", "slots", "pair"]


class Clusters(Bundle):
    """Who serves whom, with the channel gathered into lanes."""

    channel: Annotated[Complexes, "antennas", "receivers"]
    size: Annotated[Ints, "users"]  # slots in use
    antenna: Annotated[Ints, "users", "slots"]
    entry: Annotated[Ints, "users", "slots"]  # its place among the subproblem's variables
    weight: Annotated[Floats, "users", "slots"]  # α
    gathered: Annotated[Ints, "users", "slots"]  # the antenna that `cross` holds there, or -1
    depth: Annotated[Ints, "blocks"]  # the largest size in each block
    weak: Annotated[Ints, "blocks"]  # last slots, taken not to couple with each other
    cross: Annotated[Floats, "blocks", "shallow", "receivers", "pair"]  # channel to the others
    own: ComplexSlots  # conjugate channel to the lane's user
    diagonal: RealSlots  # α plus prices
    spread: Annotated[Floats, "spread_antennas", "chunks", "pair"]  # with receivers in the lanes
    first_heard: Annotated[Ints, "antennas"]  # no earlier receiver hears that antenna
    row: Annotated[Floats, "row_room", "pair"]  # scratch
    mean: Annotated[Complexes, "means", "antennas", "receivers"]  # by beam, in place of `channel`
    pilot: Annotated[Ints, "piloted"]  # by user
    coded: Annotated[Mask, "routed", "antennas"]  # by user; with no rows, every slot is
    nonnegative: int  # whether directions are real, and held at zero where they would be below it
    in_user_space: int  # how deep blocks are solved


class Fading(Bundle):
    """Empty for a known channel, which protected receivers always have."""

    variance: Annotated[Floats, "variances", "antennas", "padded"]
    charged: Annotated[Floats, "fading_blocks", "slots", "lanes"]  # `diagonal` without them
    held: Annotated[Mask, "signed_slots", "lanes"]  # at zero, in the block at hand


class Covariance(Bundle):
    value: Annotated[Complexes, "shared_antennas", "shared_antennas"]
    stamp: Annotated[Ints, "shared_antennas", "shared_antennas"]  # the epoch of each value
    epoch: int  # counts the changes of the multipliers


class Grams(Bundle):
    """Lower triangles of matrices over the `mixed` receivers."""

    station: Annotated[Complexes, "mixed", "mixed", "gram_stations"]
    share: Annotated[Floats, "spread_antennas"]  # of each antenna in its station's matrix
    reach: Annotated[Floats, "spread_antennas", "lanes"]  # D⁻¹ for one block, and otherwise zero
    reached: Annotated[Mask, "spread_antennas"]  # by that block
    count: Annotated[Ints, "blocks"]  # how many antennas each block uses
    used: Annotated[Ints, "blocks", "spread_antennas"]  # and which, ascending
    sent: Annotated[Floats, "spread_antennas", "pair"]  # Hᴴm for one block
    pooled: Annotated[Ints, "stations"]  # those whose matrices the block shares
    summed: Annotated[Floats, "stations", "lanes"]  # the reach of each of those
    total: Annotated[Floats, "blocks", "mixed", "mixed", "pair"]  # G
    ridge: Annotated[Floats, "blocks", "mixed", "lanes"]
    mix: Annotated[Floats, "blocks", "mixed", "pair"]


class Beams(Bundle):
    """Each user's best direction for the current multipliers."""

    root_target: PerUser  # √γ
    factor: Annotated[Floats, "blocks", "rank", "rank", "pair"]  # Cholesky, below the diagonal
    inverse: Annotated[Floats, "blocks", "rank", "lanes"]  # one over that diagonal
    whitened: Annotated[Floats, "blocks", "rank", "pair"]  # factor⁻¹ own, of unit length
    direction: ComplexSlots  # u, scaled so that its user hears √γ
    heard: Annotated[Floats, "blocks", "receivers", "pair"]  # what all the others hear of u
    scratch: Annotated[Floats, "tallest", "pair"]
    spare: Annotated[Floats, "tallest", "pair"]
    covariance: Covariance
    grams: Grams


class System(Bundle):
    """A square linear system, factored in place."""

    upper: Annotated[Floats, "unknowns", "columns"]
    lower: Annotated[Floats, "unknowns", "columns"]
    strip: Annotated[Floats, "unknowns", "pair"]  # two panels of `upper`, side by side
    pinned: Annotated[Mask, "unknowns"]  # whose equation becomes "equals its right-hand side"


class Uplink(Bundle):
    """The multipliers, and the linear system that couples the users."""

    multiplier: PerReceiver  # λ, the uplink power
    need: PerUser  # the λ that would meet the user's target if the others stayed
    base: PerUser  # the part of `need` that is not interference to users
    interference: PerUser  # downlink interference plus noise, so that w is its root times u
    step: PerReceiver
    saved: PerReceiver
    expected: PerReceiver
    system: Annotated[System, {"unknowns": "users", "columns": "padded"}]
    passes: int  # passes that it may still take


class Antennas(Bundle):
    station: Annotated[Ints, "antennas"]
    gain: Annotated[Floats, "antennas", "padded_receivers"]  # |channel|²
    noise_weight: PerAntenna  # ψ
    log_weight: PerAntenna  # κ, zero for no quantiser
    ratio: PerAntenna  # the most signal per watt of quantisation noise
    price: PerAntenna  # of a watt, from its station and the constraints
    crowding: PerAntenna
    signal: PerAntenna  # that goes through its quantiser
    noise: PerAntenna  # q²


class Joint(Bundle):
    """Correlated quantisers, by their `count` places in order. Empty where they are independent."""

    antenna: Annotated[Ints, "places"]
    diagonal: Annotated[Floats, "places"]  # of A, without what the receivers' means add
    rise: Annotated[Floats, "places"]  # in that, for one price
    direction: Annotated[Complexes, "places", "places"]  # l, in rows
    heard: Annotated[Complexes, "places", "joint_receivers"]  # of each l
    price: Annotated[Floats, "places"]  # d
    spill: Annotated[Floats, "joint_receivers"]  # the noise that each hears through its mean
    pull: Annotated[Complexes, "joint_receivers"]  # scratch
    count: int
    gap: float


class Prices(Bundle):
    """One for each budget, then one for each antenna if signal ratios are limited.

    The budgets are the stations' powers and then other limited sums. Each is a row of weights on
    what antennas send and, in columns from `antennas` on, what receivers hear.
    """

    first: Annotated[Ints, "fences"]  # each station's first antenna
    row_start: Annotated[Ints, "budget_fences"]
    column: Annotated[Ints, "cells"]
    weight: Annotated[Floats, "cells"]
    limit: PerBudget
    cost: PerBudget  # b, which the objective charges whatever the price
    curvature: PerBudget
    knee: PerBudget
    power: PerBudget  # its value at the current point
    source: Annotated[Floats, "sources"]  # the value of each column
    price: PerPrice  # μ, then ν
    gradient: PerPrice


class Newton(Bundle):
    """Room for Newton steps on the prices. Its large arrays are touched only when a limit binds."""

    free: Annotated[Ints, "prices"]
    wrong: Annotated[Ints, "prices"]
    start: PerPrice
    slope: PerPrice
    scale: PerPrice
    move: Annotated[Floats, "padded_prices"]
    covered: PerAntenna  # the weight of one price on each antenna
    chosen: RealSlots  # the same for each slot
    response: Annotated[Floats, "prices", "responses"]  # their inner products are the Hessian
    hessian: Annotated[Floats, "prices", "prices"]
    system: Annotated[System, {"unknowns": "prices", "columns": "padded_prices"}]
    rows: int  # of Hessians so far, as a measure of work


class Workspace(Bundle):
    clusters: Clusters
    beams: Beams
    uplink: Uplink
    antennas: Antennas
    prices: Prices
    newton: Newton
    fading: Fading
    joint: Joint
    solved: int  # whether it holds the solution of an earlier subproblem


def padded(count: int) -> int:
    """`count` rounded up to whole blocks."""
    return -(-count // WIDTH) * WIDTH


def receivers_of(constraints: Constraints) -> Complexes:
    """(receivers, antennas) channel."""
    if not len(protected := constraints.caps.receivers):
        return constraints.channel
    gap = np.zeros((-constraints.users % WIDTH, constraints.antennas))
    return np.concatenate([constraints.channel, gap, protected])


def _route(receivers: int, antennas: int, stations: int, slots: int) -> tuple[int, bool]:
    """The deepest block to solve directly, and whether deeper ones go to the receivers' space.

    For c slots and J receivers a pass costs J c²/2 directly, and J³/6 in the receivers' space.
    There each antenna adds J²/2 to the set-up, unless it shares that with the rest of an array.
    """
    if slots > (even := max(int(0.8 * receivers), 16)):
        return (max(receivers // 2, 8) if antennas >= _ARRAY * stations else even), True
    crowded = receivers >= _CROWD and antennas <= _MOST_SHARED
    return (min(slots, 2) if crowded else slots), False


def allocate(
    constraints: Constraints, channel: Complexes, slots: int, *, direct: bool = False
) -> Workspace:
    """A workspace with empty clusters, for the receivers' `channel`."""
    users = constraints.users
    stations = constraints.stations
    caps = constraints.caps
    receivers, antennas = channel.shape
    budgets = stations + len(caps)
    prices = budgets + (0 if constraints.max_signal_ratio is None else antennas)
    moments = constraints.moments
    fading = bool(moments)
    places = antennas * constraints.correlated
    direct = direct or (fading and moments.by_beam)  # only `cross` can differ by beam
    shallow, in_user_space = (
        (slots, False) if direct else _route(receivers, antennas, stations, slots)
    )
    deep = slots > shallow
    mixed = receivers * in_user_space
    if deep:
        demand(f"{__package__}.beams", f"{__package__}.linear")
        demand(f"{__package__}.user_space" if in_user_space else f"{__package__}.crowd")
    work = arena.zeros(
        Workspace,
        shallow=shallow,
        rank=max(shallow, receivers) if in_user_space else slots,
        chunks=padded(receivers) // WIDTH,
        row_room=max(padded(receivers) // WIDTH, WIDTH) * deep,
        spread_antennas=antennas * deep,
        shared_antennas=antennas * (deep and not in_user_space),
        gram_stations=stations * (in_user_space and antennas > stations),
        mixed=mixed,
        variances=len(moments.variance),
        fading_blocks=padded(users) // WIDTH * fading,
        signed_slots=slots * constraints.nonnegative,
        means=len(moments.mean),
        piloted=len(moments.pilot),
        routed=users * (constraints.coded is not None),
        places=places,
        joint_receivers=receivers * constraints.correlated,
        stations=stations,
        users=users,
        padded=padded(users),
        blocks=padded(users) // WIDTH,
        receivers=receivers,
        padded_receivers=padded(receivers),
        slots=slots,
        tallest=max(receivers, slots),
        antennas=antennas,
        sources=antennas + receivers,
        fences=stations + 1,
        budgets=budgets,
        budget_fences=budgets + 1,
        cells=antennas + len(caps.rows),
        prices=prices,
        padded_prices=padded(prices),
        responses=2 * padded(users) * (slots + mixed) + padded(antennas + places**2),
        lanes=WIDTH,
        pair=2 * WIDTH,
    )
    if in_user_space:
        work.clusters.in_user_space = 1
    given = constraints.sinr_targets, constraints.antenna_station, constraints.max_power_w
    load_network(work, channel, *given)
    if fading:
        _add_moments(work, constraints)
    if constraints.nonnegative:
        demand(f"{__package__}.signs")
        work.clusters.nonnegative = 1
    if places:
        demand(f"{__package__}.correlation")
        work.joint.gap = constraints.quantizer_gap
    if constraints.coded is not None:
        work.clusters.coded[:] = constraints.coded
    if len(caps):
        rows = work.prices
        rows.row_start[stations:] = antennas + np.searchsorted(caps.rows, np.arange(len(caps) + 1))
        rows.column[antennas:] = caps.columns + padded(users) * (caps.columns >= antennas)
        rows.weight[antennas:] = caps.weights
        rows.limit[stations:] = caps.limits
    if constraints.max_signal_ratio is not None:
        work.antennas.ratio[:] = constraints.max_signal_ratio
    return work


def workspace_for(constraints: Constraints, *, direct: bool = False) -> Workspace:
    """A workspace in which each user's cluster is all of its entries, in order."""
    work = allocate(constraints, receivers_of(constraints), constraints.widest, direct=direct)
    _load_entries(work, constraints.entry_user, constraints.entry_antenna)
    return work


def check_room(work: Workspace, count: int) -> None:
    """Refuse `count` workspaces like this one if they would be past the limit on memory."""
    arena.check_bytes(count * work._table.base.nbytes)  # type: ignore[union-attr]


def _add_moments(work: Workspace, constraints: Constraints) -> None:
    demand(f"{__package__}.variance")
    moments = constraints.moments
    clusters = work.clusters
    users = constraints.users
    clusters.pilot[:] = moments.pilot
    if len(moments.variance):
        work.fading.variance[..., :users] = moments.variance.swapaxes(1, 2)
    if len(moments.mean):
        clusters.mean[:] = clusters.channel
        clusters.mean[..., :users] = moments.mean.swapaxes(1, 2)
    work.antennas.gain[:, :users] = constraints.noise_gains.T


@exported
def load_network(
    work: Workspace,
    channel: GivenComplexes2,
    targets: GivenFloats,
    owner: GivenInts,
    limits: GivenFloats,
) -> None:
    clusters = work.clusters
    antennas = work.antennas
    prices = work.prices
    work.uplink.passes = 2**62
    for antenna in range(len(owner)):
        station = antennas.station[antenna] = owner[antenna]
        prices.first[station + 1] = prices.row_start[station + 1] = antenna + 1
        prices.column[antenna] = antenna
        prices.weight[antenna] = 1.0
        clusters.first_heard[antenna] = 0
        prices.limit[station] = limits[station]
        for receiver in range(len(channel)):
            coefficient = clusters.channel[antenna, receiver] = channel[receiver, antenna]
            antennas.gain[antenna, receiver] = (
                coefficient.real * coefficient.real + coefficient.imag * coefficient.imag
            )
            if coefficient == 0 and clusters.first_heard[antenna] == receiver:
                clusters.first_heard[antenna] += 1
            if len(clusters.spread):
                clusters.spread[antenna, receiver >> 3, receiver & 7] = coefficient.real
                clusters.spread[antenna, receiver >> 3, WIDTH + (receiver & 7)] = coefficient.imag
    for slot in range(clusters.antenna.shape[1]):
        for block in range(len(clusters.depth)):
            store(clusters.diagonal, (block, slot), real_lanes(1.0))
        for user in range(len(targets)):
            clusters.gathered[user, slot] = -1
    for user in range(len(targets)):
        work.beams.root_target[user] = math.sqrt(targets[user])


@exported
def _load_entries(work: Workspace, user: GivenInts, antenna: GivenInts) -> None:
    """Put each entry, given by its user and antenna, in that user's next slot."""
    clusters = work.clusters
    for at in range(len(user)):
        slot = clusters.size[user[at]]
        clusters.antenna[user[at], slot] = antenna[at]
        clusters.entry[user[at], slot] = at
        clusters.size[user[at]] = slot + 1
