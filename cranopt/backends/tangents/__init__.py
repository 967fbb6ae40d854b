"""Subproblems in which what a receiver wants is replaced by its tangent, in plain NumPy."""
