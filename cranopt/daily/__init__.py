"""A day or a week: which stations sleep at which hours."""

from cranopt.daily.folder import save_day
from cranopt.daily.planning import day

__all__ = ["day", "save_day"]
