"""Rates as variables: MM steps on a fixed support, and a search over supports and users."""
