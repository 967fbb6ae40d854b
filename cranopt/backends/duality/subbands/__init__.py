"""One fixed point for each subband, tied by the budgets' prices and by each user's rate."""
