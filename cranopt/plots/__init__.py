"""Figures of plans and studies. None of them needs a screen or touches pyplot."""

from cranopt.plots.breakdown import power_breakdown
from cranopt.plots.coverage import coverage_map
from cranopt.plots.daily import day
from cranopt.plots.fading import fading_rates
from cranopt.plots.iterations import convergence
from cranopt.plots.maps import plan_map
from cranopt.plots.subbands import subband_rates
from cranopt.plots.sweeps import sweep

__all__ = [
    "convergence",
    "coverage_map",
    "day",
    "fading_rates",
    "plan_map",
    "power_breakdown",
    "subband_rates",
    "sweep",
]
