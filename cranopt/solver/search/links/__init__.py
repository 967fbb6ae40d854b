"""Simulated annealing over the links that carry data."""
