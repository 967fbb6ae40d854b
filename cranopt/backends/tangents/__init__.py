"""The native solver for subproblems that have an anchor, in plain NumPy."""
