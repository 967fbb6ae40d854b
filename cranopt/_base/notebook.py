"""The HTML tables that a notebook shows."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

import numpy as np

from cranopt._base.errors import counted

MOST_ROWS = 20
_MOST_LISTED = 12
_LEFT = ' style="text-align: left"'
# A notebook would otherwise typeset whatever stands between two dollar signs in a user's name.
_LITERAL = "tex2jax_ignore mathjax_ignore"
Column = tuple[Any, str]  # its values, or None to leave it out, and their format


def sections(heading: str, titled: Mapping[str, Mapping[str, str]]) -> str:
    rows = []
    for title, parts in titled.items():
        rows += [f'<tr><th colspan="2"{_LEFT}>{escape(title)}</th></tr>', pairs(parts)]
    return page(heading, f"<table>{''.join(rows)}</table>")


def page(heading: str, *tables: str) -> str:
    return (
        f'<div class="{_LITERAL}"><strong>{escape(heading)}</strong>'
        '<div style="display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start">'
        f"{''.join(f'<div>{table}</div>' for table in tables)}</div></div>"
    )


def listing(kind: str, indices: Sequence[int], columns: Mapping[str, Column]) -> str:
    """A row for each of these stations or users."""
    given = {title: column for title, column in columns.items() if column[0] is not None}
    rows = (
        (str(index), *(format(values[index], form) for values, form in given.values()))
        for index in indices
    )
    return table((kind, *given), rows, len(indices))


def table(titles: Sequence[str], rows: Iterable[Sequence[str]], count: int) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in islice(rows, MOST_ROWS)]
    if count > MOST_ROWS:
        body.append(f'<td colspan="{len(titles)}">{counted(count - MOST_ROWS, "more row")}</td>')
    lines = "".join(f"<tr>{cells}</tr>" for cells in body)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"


def pairs(parts: Mapping[str, str]) -> str:
    return "".join(
        f"<tr><td{_LEFT}>{escape(name)}</td><td{_LEFT}>{escape(text)}</td></tr>"
        for name, text in parts.items()
    )


def listed(mask: Any) -> str:
    indices = np.flatnonzero(mask)
    more = f" and {len(indices) - _MOST_LISTED} more" if len(indices) > _MOST_LISTED else ""
    return ", ".join(map(str, indices[:_MOST_LISTED])) + more or "none"
