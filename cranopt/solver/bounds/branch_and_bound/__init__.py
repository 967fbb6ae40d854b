"""Proofs and lower bounds for data sharing."""
