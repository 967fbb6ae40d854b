"""Networks, problems and plans as the HTML tables that a notebook shows."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from cranopt import units
from cranopt.errors import counted

if TYPE_CHECKING:
    from cranopt.model.network import Network
    from cranopt.plan import Plan

_MOST_ROWS, _MOST_LISTED = 20, 12
_LEFT = ' style="text-align: left"'
# A notebook would otherwise typeset whatever stands between two dollar signs in a user's name.
_LITERAL = "tex2jax_ignore mathjax_ignore"
Column = tuple[Any, str]  # its values, or None to leave it out, and their format


def network_html(network: "Network") -> str:
    best_snr = (network.link_snr() * network.max_power_w * network.candidates).max(1)
    stations = {
        "name": (network.station_names, ""),
        "type": (network.station_types, ""),
        "antennas": (network.antennas, ","),
        "power limit, W": (network.max_power_w, ".4g"),
        "backhaul limit, Mbit/s": (network.backhaul_limit_mbps, ".4g"),
        "candidate users": (network.candidates.sum(0), ","),
    }
    users = {
        "name": (network.user_names, ""),
        "noise, dBm": (units.w_to_dbm(network.noise_w), ".1f"),
        "candidate stations": (network.candidates.sum(1), ","),
        "best link's SNR, dB": (units.ratio_to_db(best_snr), ".1f"),
    }
    return _page(
        repr(network),
        _listing("station", range(network.stations), stations),
        _listing("user", range(network.users), users),
    )


def problem_html(heading: str, sections: Mapping[str, Mapping[str, str]]) -> str:
    rows = []
    for title, parts in sections.items():
        rows += [f'<tr><th colspan="2"{_LEFT}>{escape(title)}</th></tr>', _pairs(parts)]
    return _page(heading, f"<table>{''.join(rows)}</table>")


def plan_html(plan: "Plan") -> str:
    facts = {"method": f"{plan.method}, on the {plan.backend} backend"}
    if plan.message:
        facts["note" if plan.found else "cause"] = plan.message
    if plan.costs_w is None or plan.active is None or plan.clusters is None:
        return _page(f"Plan({plan.strategy}, {plan.status})", f"<table>{_pairs(facts)}</table>")
    if plan.lower_bound_w is not None:
        facts["lower bound"] = f"{plan.lower_bound_w:.2f} W"
    if plan.network.channel_model != "known":
        facts["rates"] = "lower bounds on the mean over fading"
    if plan.overloaded is not None and plan.overloaded.any():
        facts["backhaul overloaded at"] = _listed(plan.overloaded)
    stations = {
        "name": (plan.network.station_names, ""),
        "users": (plan.clusters.sum(0), ","),
        "transmit, W": (plan.transmit_w, ".3g"),
        "backhaul, Mbit/s": (plan.backhaul_mbps, ".1f"),
    }
    users = {
        "name": (plan.network.user_names, ""),
        "target, Mbit/s": (plan.target_mbps, ".2f"),
        "rate, Mbit/s": (plan.rates_mbps, ".2f"),
        "stations": ([_listed(row) for row in plan.clusters[:_MOST_ROWS]], ""),
    }
    costs = [(name, f"{watts:.2f}") for name, watts in plan.costs_w.items()]
    return _page(
        repr(plan),
        f"<table>{_pairs(facts)}</table>",
        _table(("cost", "W"), costs, len(costs)),
        _listing("awake station", np.flatnonzero(plan.active).tolist(), stations),
        _listing("user", range(plan.network.users), users),
    )


def _page(heading: str, *tables: str) -> str:
    return (
        f'<div class="{_LITERAL}"><strong>{escape(heading)}</strong>'
        '<div style="display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start">'
        f"{''.join(f'<div>{table}</div>' for table in tables)}</div></div>"
    )


def _listing(kind: str, indices: Sequence[int], columns: Mapping[str, Column]) -> str:
    """A row for each of these stations or users."""
    given = {title: column for title, column in columns.items() if column[0] is not None}
    rows = (
        (str(index), *(format(values[index], form) for values, form in given.values()))
        for index in indices
    )
    return _table((kind, *given), rows, len(indices))


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]], count: int) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in islice(rows, _MOST_ROWS)]
    if count > _MOST_ROWS:
        body.append(f'<td colspan="{len(titles)}">{counted(count - _MOST_ROWS, "more row")}</td>')
    lines = "".join(f"<tr>{cells}</tr>" for cells in body)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"


def _pairs(parts: Mapping[str, str]) -> str:
    return "".join(
        f"<tr><td{_LEFT}>{escape(name)}</td><td{_LEFT}>{escape(text)}</td></tr>"
        for name, text in parts.items()
    )


def _listed(mask: Any) -> str:
    indices = np.flatnonzero(mask)
    more = f" and {len(indices) - _MOST_LISTED} more" if len(indices) > _MOST_LISTED else ""
    return ", ".join(map(str, indices[:_MOST_LISTED])) + more or "none"
