"""The majorization-minimization driver."""

from cranopt._base.stop import Stop
from cranopt.mm.driver import Iteration, minimize
from cranopt.mm.trace import Trace

__all__ = ["Iteration", "Stop", "Trace", "minimize"]
