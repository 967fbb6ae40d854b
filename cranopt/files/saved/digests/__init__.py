"""Digests of settings, by which a study or a day knows that it may resume."""
