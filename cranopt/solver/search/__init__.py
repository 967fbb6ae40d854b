"""Searches over supports: a general one, and compiled annealers for the common cases."""
