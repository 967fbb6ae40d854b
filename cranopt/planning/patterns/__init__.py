"""Sleep patterns: stations that are chosen once, for users who are not known yet."""

from cranopt.planning.patterns.planning import sleep_pattern
from cranopt.planning.patterns.result import Pattern

__all__ = ["Pattern", "sleep_pattern"]
