"""Figures of plans and studies. None of them needs a screen or touches pyplot."""

from cranopt.plots.carriers import shutdown, shutdown_map
from cranopt.plots.coverage import coverage_map
from cranopt.plots.daily import day
from cranopt.plots.maps import plan_map
from cranopt.plots.plans import convergence, fading_rates, power_breakdown, subband_rates
from cranopt.plots.sweeps import sweep

__all__ = [
    "convergence",
    "coverage_map",
    "day",
    "fading_rates",
    "plan_map",
    "power_breakdown",
    "shutdown",
    "shutdown_map",
    "subband_rates",
    "sweep",
]
