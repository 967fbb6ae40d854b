"""A workspace for each subband, under a `head` that holds the budgets and their prices."""

from typing import Annotated

from cranopt._base.arrays import Floats, Ints
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, at_address
from cranopt._jit.compiling import demand, inline
from cranopt.backends.duality.workspace import Workspace
from cranopt.ir import Constraints

_UNLIMITED = 1e100  # a subband has no limit of its own, and only pays the head's prices


class Subbands(Bundle):
    """`state` is all that a search must keep to come back to a solution."""

    address: Annotated[Ints, "subbands"]  # of each workspace
    state: Annotated[Floats, "planes", "subbands", "listeners"]  # see NATS and the rest
    kept: Annotated[Floats, "planes", "subbands", "listeners"]  # before the step under way
    saved: Annotated[Floats, "planes", "subbands", "listeners"]  # before the prices last moved
    price: Annotated[Floats, "budgets"]  # before the step under way
    total: Annotated[Floats, "users"]  # nats that each needs
    level: Annotated[Floats, "subbands"]  # scratch
    snr_gap: float
    stride: float  # of the next step over splits
    beam_cost: float  # Σ λ of the last solve
    noise_cost: float  # Σ κ, by which its beams and quantisers cost more than that
    passes: int  # over one subband, as a measure of work


# The planes of a state: the split, λ, interference plus noise, and ln of what one more nat costs.
NATS, MULTIPLIER, INTERFERENCE, MARGINAL = range(4)


def tied(constraints: Constraints, parts: list[Workspace]) -> Subbands:
    """For these workspaces. With none, it stands for a whole band."""
    subbands = arena.zeros(
        Subbands,
        subbands=len(parts),
        planes=4,
        listeners=len(parts[0].uplink.multiplier) if parts else 0,
        users=constraints.users,
        budgets=constraints.stations + len(constraints.caps),
    )
    if parts:
        demand(*(f"{__package__}.{name}" for name in ("pricing", "filling")))
        band = constraints.band
        subbands.address[:] = [part._address for part in parts]
        vars(subbands)["_parts"] = parts  # alive for as long as their addresses are
        subbands.state[INTERFERENCE] = 1.0
        subbands.total[:] = band.subbands * band.nats(constraints.sinr_targets)
        subbands.snr_gap, subbands.stride = band.snr_gap, 0.5
    for part in parts:
        part.prices.limit[:] = _UNLIMITED
    return subbands


@inline
def part_of(head: Workspace, subbands: Subbands, subband: int) -> Workspace:
    return at_address(head, subbands.address[subband])  # type: ignore[no-any-return]
