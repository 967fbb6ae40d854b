"""Trying a plan against fading, with one module for each channel model."""

from cranopt.planning.fading.result import FadingRates
from cranopt.planning.fading.trying import fade

__all__ = ["FadingRates", "fade"]
