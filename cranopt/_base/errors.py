"""The errors that cranopt raises. An infeasible network is a result, not an error."""

import difflib
import importlib
import math
from collections.abc import Collection, Iterable
from itertools import islice
from types import ModuleType
from typing import Any


class CranoptError(Exception):
    """Base of every error that cranopt raises on purpose."""


class InputError(CranoptError, ValueError):
    """An argument or file is wrong. The message names it and says how to mend it.

    It is a `ValueError` too.
    """


class UnavailableError(CranoptError, ImportError):
    """An optional package, solver or licence is missing. The message says what to get.

    It is an `ImportError` too.
    """


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest valid one."""
    choices = list(known)
    word = str(name).lower()
    with_unit = [choice for choice in choices if choice.startswith(f"{word}_")]
    near = with_unit or difflib.get_close_matches(word, choices, 1)
    hint = f"did you mean {near[0]!r}? Choose" if near else "choose"
    return InputError(f"unknown {what} {name!r}; {hint} from {', '.join(choices)}")


def counted(count: int, noun: str) -> str:
    """A count for a message, such as "1 user" or "1,200 users"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError)
        state = "is not installed" if absent else f"is installed but does not load ({error})"
        raise UnavailableError(
            f"{module} {state}; it comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of cranopt'
        ) from error


def named(kind: str, indices: Collection[Any], names: tuple[str, ...] | None) -> str:
    """Such as "users 3, 7 and 2 more", with names where the network has them."""
    shown = [
        f"{index} ({names[index]!r})" if names else f"{index}" for index in islice(indices, 12)
    ]
    more = f" and {len(indices) - 12} more" if len(indices) > 12 else ""
    return f"{kind}{'s' * (len(indices) != 1)} {', '.join(shown)}{more}"


def decimals_for(total_w: float) -> int:
    """Two, or enough for five digits of a total below 10 W, as transmit power alone may be."""
    return 2 if not 0 < total_w < 10 else min(4 - math.floor(math.log10(total_w)), 8)
