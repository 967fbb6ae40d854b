"""How the MM steps of one plan went."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cranopt._base.errors import InputError
from cranopt.plots import canvas
from cranopt.solver.plan import Plan


def convergence(plan: Plan) -> Figure:
    """The smoothed objective and the active stations after each MM step."""
    canvas.require_found(plan)
    if plan.trace is None or not len(plan.trace.objectives):
        raise InputError("the plan records no MM steps, so there is no convergence to draw")
    steps = np.arange(1, len(plan.trace.objectives) + 1)
    figure = canvas.new_figure(7.2, 5.2)
    above, below = figure.subplots(2, sharex=True)
    above.plot(steps, plan.trace.objectives, ".-", color=canvas.BLUE)
    above.set_ylabel("smoothed objective (W)")
    above.set_title(canvas.headline(plan), **canvas.LITERAL)
    (during,) = below.plot(steps, plan.trace.active_stations, ".-", color=canvas.RED)
    final = below.axhline(plan.active_stations, color=canvas.GREY, linestyle="--")
    below.legend([during, final], ["after each step", "in the final plan"], frameon=False)
    below.set(xlabel="MM step", ylabel="active stations")
    for axis in (below.xaxis, below.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.tidy(above)
    canvas.tidy(below)
    return figure
