"""Transmission strategies. Each is an object that builds a `Problem` when it is called.

`data_sharing`, `compression`, `hybrid`, `multivariate_compression`, `cellular`, `single_bs`
and `per_cell_comp` are the built-in ones, and each is a `Strategy`.
"""

from cranopt.strategies.base import BaseStrategy, Strategy
from cranopt.strategies.cellular import cellular
from cranopt.strategies.compression import Compression, compression
from cranopt.strategies.data_sharing import DataSharing, data_sharing
from cranopt.strategies.hybrid import hybrid
from cranopt.strategies.multivariate import multivariate_compression
from cranopt.strategies.per_cell_comp import per_cell_comp
from cranopt.strategies.single_bs import single_bs

__all__ = [
    "Compression",
    "DataSharing",
    "Strategy",
    "cellular",
    "compression",
    "data_sharing",
    "hybrid",
    "multivariate_compression",
    "per_cell_comp",
    "single_bs",
]

_PAPER = (data_sharing, compression, single_bs, per_cell_comp)
_LATER = (hybrid, multivariate_compression, cellular)
PAPER = tuple(strategy.name for strategy in _PAPER)
BUILT_IN: dict[str, BaseStrategy] = {strategy.name: strategy for strategy in (*_PAPER, *_LATER)}
