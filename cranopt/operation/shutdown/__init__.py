"""Carrier shutdown: which cells sleep in each slot, from the loads that an operator has counted.

`loads` is the model in plain NumPy, and judges every slot. `kernels` is its compiled copy, which
hears only a place's strongest cells, and on which `annealing` searches one span of slots.
`scheduling` joins the spans into a schedule.
"""

from cranopt.operation.shutdown.planning import replay, shutdown
from cranopt.operation.shutdown.result import Shutdown, load_shutdown, save_shutdown

__all__ = ["Shutdown", "load_shutdown", "replay", "save_shutdown", "shutdown"]
