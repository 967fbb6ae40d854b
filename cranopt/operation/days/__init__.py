"""A day or a week: which stations sleep at which hours."""

from cranopt.operation.days.planning import day

__all__ = ["day"]
