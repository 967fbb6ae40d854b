"""The stages that a method is a list of."""
