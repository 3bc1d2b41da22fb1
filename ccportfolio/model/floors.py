"""The one numerical floor."""

# Stands in for zero in a denominator or a logarithm, as in x / max(y, TINY) where x is 0 whenever y is. It is far below
# any probability or amount, and far enough above the least double, 2e-308, for its reciprocal to be finite.
TINY = 1e-300
