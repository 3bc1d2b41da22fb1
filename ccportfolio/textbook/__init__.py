"""Benchmarks for a validator, written from the textbooks with NumPy and SciPy alone.

They read a portfolio's columns, and share no formula with the rest of the package: each is written here a second time,
on purpose. An import-linter contract holds that. None of them knows rating migration or the Frye-Jacobs LGD.
"""

from typing import NamedTuple


class Value(NamedTuple):
    value: float
    stderr: float = 0.0


class Measures(NamedTuple):
    level: float
    el: Value
    var: Value
    es: Value


class NotApplicable(Exception):
    """The method cannot be used on this book. The message says why."""
