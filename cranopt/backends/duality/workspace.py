"""The arrays that the duality kernels work in, allocated once per run.

Users are padded to whole `blocks` of `WIDTH` lanes, and `padded` counts those lanes. Each user has
up to `slots` antennas in its cluster. Empty slots and lanes have no channel and unit weight, so
they give zeros. A `pair` axis holds one complex value for each lane.
"""

import math
from typing import Annotated

import numpy as np

from cranopt._arrays import Complexes, Floats, Ints, Mask
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, GivenComplexes2, GivenFloats, GivenInts
from cranopt._jit.compiling import exported
from cranopt._jit.lanes import WIDTH, real_lanes, store

PerUser = Annotated[Floats, "padded"]
PerAntenna = Annotated[Floats, "antennas"]
PerStation = Annotated[Floats, "stations"]
PerBudget = Annotated[Floats, "budgets"]
RealSlots = Annotated[Floats, "blocks", "slots", "lanes"]
ComplexSlots = Annotated[Floats, "blocks", "slots", "pair"]


class Clusters(Bundle):
    """Who serves whom, with the channel gathered into lanes."""

    channel: Annotated[Complexes, "antennas", "users"]
    size: Annotated[Ints, "users"]  # slots in use
    antenna: Annotated[Ints, "users", "slots"]
    entry: Annotated[Ints, "users", "slots"]  # its place among the subproblem's variables
    weight: Annotated[Floats, "users", "slots"]  # α
    gathered: Annotated[Ints, "users", "slots"]  # the antenna that `taps` holds there, or -1
    depth: Annotated[Ints, "blocks"]  # the largest size in each block
    faint: Annotated[Ints, "blocks"]  # last slots, taken not to couple with each other
    taps: Annotated[Floats, "blocks", "slots", "users", "pair"]  # channel to every other user
    own: ComplexSlots  # conjugate channel to the lane's user
    diagonal: RealSlots  # α plus prices


class Beams(Bundle):
    """Each user's best direction for the current multipliers."""

    root_target: PerUser  # √γ
    factor: Annotated[Floats, "blocks", "slots", "slots", "pair"]  # Cholesky, below the diagonal
    inverse: RealSlots  # one over that diagonal
    whitened: ComplexSlots  # factor⁻¹ own, of unit length
    direction: ComplexSlots  # u, scaled so that its user hears √γ
    heard: Annotated[Floats, "blocks", "users", "pair"]  # what every other user hears of u
    scratch: Annotated[Floats, "tallest", "pair"]


class System(Bundle):
    """A square linear system, factored in place."""

    upper: Annotated[Floats, "unknowns", "columns"]
    lower: Annotated[Floats, "unknowns", "columns"]
    pinned: Annotated[Mask, "unknowns"]  # whose equation becomes "equals its right-hand side"


class Uplink(Bundle):
    """The multipliers, and the linear system that couples the users."""

    multiplier: PerUser  # λ, the uplink power
    need: PerUser  # the λ that would meet the user's target if the others stayed
    base: PerUser  # uᴴDu, the part of `need` that is not interference
    interference: PerUser  # downlink interference plus noise, so that w = √level × u
    step: PerUser
    saved: PerUser
    expected: PerUser
    system: Annotated[System, {"unknowns": "users", "columns": "padded"}]


class Antennas(Bundle):
    station: Annotated[Ints, "antennas"]
    gain: Annotated[Floats, "antennas", "padded"]  # |channel|²
    noise_weight: PerAntenna  # ψ
    log_weight: PerAntenna  # κ, zero for no quantiser
    ratio: PerAntenna  # the most signal per watt of quantisation noise
    crowding: PerAntenna
    signal: PerAntenna
    noise: PerAntenna  # q²


class Prices(Bundle):
    """Budgets: one per station, then one per antenna if signal ratios are limited."""

    first: Annotated[Ints, "fences"]  # each station's first antenna
    limit: PerStation
    curvature: PerStation
    knee: PerStation
    power: PerStation  # transmit power at the current point
    price: PerBudget  # μ, then ν
    gradient: PerBudget


class Newton(Bundle):
    """Room for Newton steps on the prices. Its large arrays are touched only when a limit binds."""

    free: Annotated[Ints, "budgets"]
    wrong: Annotated[Ints, "budgets"]
    start: PerBudget
    slope: PerBudget
    scale: PerBudget
    move: Annotated[Floats, "padded_budgets"]
    chosen: RealSlots  # 1 in the slots that one price covers
    response: Annotated[Floats, "budgets", "responses"]  # their inner products are the Hessian
    hessian: Annotated[Floats, "budgets", "budgets"]
    system: Annotated[System, {"unknowns": "budgets", "columns": "padded_budgets"}]
    rows: int  # of Hessians so far, as a measure of work


class Workspace(Bundle):
    clusters: Clusters
    beams: Beams
    uplink: Uplink
    antennas: Antennas
    prices: Prices
    newton: Newton
    solved: int  # whether it holds the solution of an earlier subproblem


def padded(count: int) -> int:
    """`count` rounded up to whole blocks."""
    return -(-count // WIDTH) * WIDTH


def allocate(
    channel: Complexes,
    targets: Floats,
    antenna_station: Ints,
    max_power_w: Floats,
    slots: int,
    max_signal_ratio: Floats | None,
) -> Workspace:
    """A workspace with empty clusters, for a (users, antennas) channel with unit noise."""
    (users, antennas), stations = channel.shape, len(max_power_w)
    budgets = stations + (0 if max_signal_ratio is None else antennas)
    work = arena.zeros(
        Workspace,
        users=users,
        padded=padded(users),
        blocks=padded(users) // WIDTH,
        slots=slots,
        tallest=max(users, slots),
        antennas=antennas,
        stations=stations,
        fences=stations + 1,
        budgets=budgets,
        padded_budgets=padded(budgets),
        responses=2 * padded(users) * slots + padded(antennas),
        lanes=WIDTH,
        pair=2 * WIDTH,
    )
    _furnish(
        work,
        np.asarray(channel, complex),
        np.asarray(targets, float),
        np.asarray(antenna_station, np.int64),
        np.asarray(max_power_w, float),
    )
    if max_signal_ratio is not None:
        work.antennas.ratio[:] = max_signal_ratio
    return work


@exported
def _furnish(
    work: Workspace,
    channel: GivenComplexes2,
    targets: GivenFloats,
    owner: GivenInts,
    limits: GivenFloats,
) -> None:
    clusters, antennas = work.clusters, work.antennas
    for antenna in range(len(owner)):
        antennas.station[antenna] = owner[antenna]
        work.prices.first[owner[antenna] + 1] = antenna + 1
        work.prices.limit[owner[antenna]] = limits[owner[antenna]]
        for user in range(len(targets)):
            tap = clusters.channel[antenna, user] = channel[user, antenna]
            antennas.gain[antenna, user] = tap.real * tap.real + tap.imag * tap.imag
    for slot in range(clusters.antenna.shape[1]):
        for block in range(len(clusters.depth)):
            store(clusters.diagonal, (block, slot), real_lanes(1.0))
        for user in range(len(targets)):
            clusters.gathered[user, slot] = -1
    for user in range(len(targets)):
        work.beams.root_target[user] = math.sqrt(targets[user])


@exported
def seat(work: Workspace, user: GivenInts, antenna: GivenInts) -> None:
    """Put each entry, given by its user and antenna, in that user's next slot."""
    clusters = work.clusters
    for at in range(len(user)):
        slot = clusters.size[user[at]]
        clusters.antenna[user[at], slot], clusters.entry[user[at], slot] = antenna[at], at
        clusters.size[user[at]] = slot + 1
