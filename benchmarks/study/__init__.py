"""The study of stated errors on books with exact answers. docs/validator/coverage.md gives its method.

generator.py draws books and named.py lists fixed ones. exact.py gives a book's exact figures and stated.py reads
those of a run. trial.py runs a book and pairs the two, summary.py judges the pairs, and report.py prints the tables.
"""
