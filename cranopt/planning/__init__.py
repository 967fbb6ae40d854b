"""From a network and rates to a verified plan."""

from cranopt.fading import FadingRates, fade
from cranopt.planning.comparing import compare
from cranopt.planning.evaluating import evaluate
from cranopt.planning.operating import max_rate, most_efficient
from cranopt.planning.patterns import Pattern, sleep_pattern
from cranopt.planning.schedule import Day
from cranopt.planning.solving import solve

__all__ = [
    "Day",
    "FadingRates",
    "Pattern",
    "compare",
    "evaluate",
    "fade",
    "max_rate",
    "most_efficient",
    "sleep_pattern",
    "solve",
]
