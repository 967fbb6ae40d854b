"""Reductions. Each turns a problem into simpler ones, and maps their plans back."""
