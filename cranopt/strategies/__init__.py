"""Transmission strategies. Each only chooses the variables of a `Problem`."""

from cranopt.strategies.base import Strategy
from cranopt.strategies.compressing import compression
from cranopt.strategies.nearest import single_bs
from cranopt.strategies.per_cell import per_cell_comp
from cranopt.strategies.sharing import data_sharing

__all__ = ["Strategy", "compression", "data_sharing", "per_cell_comp", "single_bs"]

BUILT_IN: dict[str, Strategy] = {
    "data-sharing": data_sharing,
    "compression": compression,
    "single-bs": single_bs,
    "per-cell-comp": per_cell_comp,
}
