"""Pooling: the total loss of many small names is drawn from its cumulants given the factors, not default by default.

docs/validator/pooling.md has the method. In the order of the work:

- choice.py chooses the names, and bias.py bounds what pooling them can do to VaR and ES;
- terms.py writes each name's moments as sums of conditional PDs, and moments.py gathers those on a grid;
- pools.py holds the result, for a base case and for its stresses;
- cumulants.py draws a pool's total in a scenario, and book.py adds that to the names that are drawn.
"""
