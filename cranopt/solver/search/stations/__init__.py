"""The search over sets of awake stations, in which each user has one link."""
