"""Simulated annealing over the antennas that are fed a quantised signal."""
