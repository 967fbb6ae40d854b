"""A day of operation: a plan for each slot, and a sleep schedule over all of them."""

from cranopt.planning.daily.planning import day
from cranopt.planning.daily.result import Day

__all__ = ["Day", "day"]
