"""How obligors move together: sector correlations, factors and their weights, and groups."""
