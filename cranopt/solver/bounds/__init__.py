"""Lower bounds on the total power."""
