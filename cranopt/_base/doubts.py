"""Warnings about settings that are allowed, but unlikely to be what was meant."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_quiet = ContextVar("is_quiet", default=False)
_told: set[str] = set()


def warn(*doubts: str) -> None:
    if not _is_quiet.get():
        for doubt in doubts:
            logging.getLogger("cranopt").warning(doubt)
        _told.update(doubts)


def warn_once(*doubts: str) -> None:
    """For functions that a study calls in every drop."""
    warn(*(doubt for doubt in doubts if doubt not in _told))


@contextmanager
def quietly() -> Iterator[None]:
    """For making a copy, whose original has given the warnings."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
