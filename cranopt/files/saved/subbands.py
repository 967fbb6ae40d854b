"""The subbands that a file states, and a loaded network brought to those that are wanted."""

from collections.abc import Mapping

from cranopt._base.arrays import whole
from cranopt._base.errors import counted
from cranopt.files.foreign.containers.variable import Variable
from cranopt.model.network import Network


def stated_subbands(variables: Mapping[str, Variable]) -> int | None:
    """The file's count. Anything else of that name, such as a list of frequencies, is not one."""
    count = variables.get("subbands")
    if count is None or count.size != 1 or count.dtype.kind not in "iuf":
        return None
    return whole("subbands", count.read(), 1)


def regridded(network: Network, subbands: int | None, notes: list[str]) -> Network:
    """`with_subbands`, with a note of what it did."""
    had = network.subbands
    if subbands is None or subbands == had:
        return network
    parts = counted(subbands, "equal part")
    if had is None:
        notes.append(f"cut the band into {parts}, with the same channel in each")
    elif subbands < had:
        notes.append(f"picked {subbands} of its {had} subbands, one at the centre of each part")
    else:
        notes.append(f"cut its {counted(had, 'subband')} into {parts}, which repeat their channels")
    return network.with_subbands(subbands)
