"""Where a plan's watts go."""

import numpy as np
from matplotlib.figure import Figure

from cranopt.plots import canvas
from cranopt.solver.plan import Plan, added_costs_w

_MOST_ADDED = 12


def power_breakdown(plan: Plan) -> Figure:
    """Each part of the total power, added costs included, in watts and as a share."""
    canvas.require_found(plan)
    parts = [
        ("sleep power\nof all stations", plan.sleep_power_w, canvas.GREY),
        ("being awake", plan.activation_power_w, canvas.RED),
        ("transmitting", plan.load_power_w, canvas.ORANGE),
        ("backhaul", plan.backhaul_power_w, canvas.BLUE),
        *((name, watts, canvas.GREEN) for name, watts in _added(plan)),
    ]
    names, values, colours = zip(*parts, strict=True)
    watts = np.array(values, float)
    figure = canvas.new_figure(7.2, 1.6 + 0.4 * len(parts))
    axes = figure.add_subplot(xlabel="power (W)")
    # By position, since bars with equal labels would share a row.
    bars = axes.barh(range(len(parts)), watts, color=colours)
    axes.set_yticks(range(len(parts)), names, **canvas.LITERAL)
    total = watts.sum() or 1.0
    axes.bar_label(bars, [f"{part:,.1f} W ({part / total:.0%})" for part in watts], padding=4)
    axes.set_xlim(0, 1.35 * watts.max() or 1.0)
    axes.invert_yaxis()
    axes.set_title(canvas.headline(plan), **canvas.LITERAL)
    canvas.tidy(axes)
    return figure


def _added(plan: Plan) -> list[tuple[str, float]]:
    """Of too many, the smallest share a bar."""
    added = [(canvas.shortened(name), w) for name, w in added_costs_w(plan.costs_w).items()]
    if len(added) <= _MOST_ADDED:
        return added
    added.sort(key=lambda part: -part[1])
    rest = [watts for _, watts in added[_MOST_ADDED - 1 :]]
    return [*added[: _MOST_ADDED - 1], (f"{len(rest)} other costs", sum(rest))]
