"""The majorization-minimization driver."""

from cranopt.mm.driver import Iteration, minimize
from cranopt.mm.trace import Trace
from cranopt.stop import Stop

__all__ = ["Iteration", "Stop", "Trace", "minimize"]
