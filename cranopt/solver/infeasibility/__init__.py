"""Proofs that there is no plan, and who is to blame."""
