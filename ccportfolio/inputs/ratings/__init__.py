"""The ratings: their default curves, and the transition matrices and tables by tenor that give them."""
