"""Trying a plan against fading, with one module for each channel model."""

from cranopt.fading.measuring import fade
from cranopt.fading.result import FadingRates

__all__ = ["FadingRates", "fade"]
