"""Reductions, which solve a problem by way of simpler ones."""
