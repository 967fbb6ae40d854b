"""Sleep patterns: stations that are chosen once, for users who are not known yet."""

from cranopt.operation.patterns.planning import sleep_pattern
from cranopt.operation.patterns.result import Pattern

__all__ = ["Pattern", "sleep_pattern"]
