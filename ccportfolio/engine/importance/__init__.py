"""Importance sampling: fitting it to a book, and tilting its large names. `plan.py` is the place to start."""
