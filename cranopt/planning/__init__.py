"""From a network and rates to a verified plan."""

from cranopt.planning.comparing import compare
from cranopt.planning.evaluating import evaluate
from cranopt.planning.operating import max_rate, most_efficient
from cranopt.planning.solving import solve

__all__ = ["compare", "evaluate", "max_rate", "most_efficient", "solve"]
