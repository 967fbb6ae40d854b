"""The fast copies of an MM step's measurement and bound."""
