"""Trying a plan against fading, with one module for each channel model."""

from cranopt.solver.fading.measuring import FadingRates, fade

__all__ = ["FadingRates", "fade"]
