"""Whether other work has the other cores, as it does in a study."""

from contextvars import ContextVar

SHARES_CORES = ContextVar("shares_cores", default=False)
