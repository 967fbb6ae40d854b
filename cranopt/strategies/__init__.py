"""Transmission strategies. Each only chooses the variables of a `Problem`."""

from cranopt.strategies.base import Strategy
from cranopt.strategies.compression import compression
from cranopt.strategies.data_sharing import data_sharing
from cranopt.strategies.hybrid import hybrid
from cranopt.strategies.multivariate import multivariate_compression
from cranopt.strategies.per_cell_comp import per_cell_comp
from cranopt.strategies.single_bs import single_bs

__all__ = [
    "Strategy",
    "compression",
    "data_sharing",
    "hybrid",
    "multivariate_compression",
    "per_cell_comp",
    "single_bs",
]

BUILT_IN: dict[str, Strategy] = {
    "data-sharing": data_sharing,
    "compression": compression,
    "single-bs": single_bs,
    "per-cell-comp": per_cell_comp,
    "hybrid": hybrid,
    "multivariate-compression": multivariate_compression,
}
# The strategies whose plans are also plans of another.
SPECIAL_CASES: dict[str, tuple[Strategy, ...]] = {
    "hybrid": (data_sharing, compression),
    "multivariate-compression": (compression,),
}
