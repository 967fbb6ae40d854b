"""Trying a plan against fading, with one module for each channel model."""

from cranopt.solver.fading.measuring import fade
from cranopt.solver.fading.result import FadingRates

__all__ = ["FadingRates", "fade"]
