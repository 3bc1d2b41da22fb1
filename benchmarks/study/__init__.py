"""The study of stated errors on books with exact answers. docs/validator/coverage.md gives its method.

generator.py draws books and named.py lists fixed ones. figures.py pairs each exact figure with the one that a run
states, trial.py runs a book, and summary.py judges the pairs.
"""
