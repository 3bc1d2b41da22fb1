"""CCruncher's arithmetic, by recursive descent. As there, 2^3^2 is 64 and -2^2 is 4."""

import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import InputError, quote

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PLAIN = re.compile(_NUMBER)
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z]\w*|\S")
_CONSTANTS = {"Pi": math.pi, "E": math.e}
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {  # precedence and function; all group from the left
    "+": (1, np.add),
    "-": (1, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (3, np.power),
}
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {  # number of arguments and function
    **{name: (1, getattr(np, name)) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp", "log")},
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "pow": (2, np.power),
    "if": (3, lambda test, yes, no: yes if test else no),
}


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = ["", *reversed(_TOKEN.findall(text))]  # a stack, above "" for the end

    def _fail(self, wanted: str) -> NoReturn:
        found = quote(self._tokens[-1]) if self._tokens[-1] else "the end"
        raise InputError(f"{quote(self._text)} is not a number or an expression: expected {wanted}, found {found}.")

    def _took(self, token: str) -> bool:
        if found := self._tokens[-1] == token:
            self._tokens.pop()
        return found

    def finish(self) -> None:
        if self._tokens[-1]:
            self._fail("one of + - * / ^")

    def arguments(self, count: int, depth: int) -> list[float]:
        """Read ``(a, b, ...)``."""
        if depth >= limits.EXPRESSION_DEPTH:
            raise InputError(f"{quote(self._text)} has more than {limits.EXPRESSION_DEPTH} nested brackets. Use fewer.")
        values = []
        for opening in "(" + "," * (count - 1):
            if not self._took(opening):
                self._fail(f'"{opening}"')
            values.append(self.expression(depth + 1))
        if not self._took(")"):
            self._fail('")"')
        return values

    def expression(self, depth: int, above: int = 0) -> float:
        value = self._operand(depth)
        while self._tokens[-1] in _OPERATORS and _OPERATORS[self._tokens[-1]][0] > above:
            precedence, function = _OPERATORS[self._tokens.pop()]
            value = float(function(value, self.expression(depth, precedence)))
        return value

    def _operand(self, depth: int) -> float:
        sign = -1.0 if self._tokens[-1] == "-" else 1.0
        if self._tokens[-1] in ("+", "-"):
            self._tokens.pop()
        token = self._tokens[-1]
        if token == "(":
            return sign * self.arguments(1, depth)[0]
        if token in _FUNCTIONS:
            count, function = _FUNCTIONS[self._tokens.pop()]
            return sign * float(function(*self.arguments(count, depth)))
        if token in _CONSTANTS:
            return sign * _CONSTANTS[self._tokens.pop()]
        if not _PLAIN.fullmatch(token):
            self._fail(f"a number, a bracket or one of {', '.join(_FUNCTIONS)}")
        value = float(self._tokens.pop())
        if self._took("%"):
            value = value / 100 if "e" in token.lower() else float(token + "e-2")
        return sign * value


def _finite(text: str, values: list[float]) -> list[float]:
    if not all(map(math.isfinite, values)):
        raise InputError(f"{quote(text)} has no finite value. Look for a division by zero, or a root or logarithm.")
    return values


def evaluate(text: str) -> float:
    """Return the finite value of a number, a percentage or an expression."""
    if _PLAIN.fullmatch(text):
        return _finite(text, [float(text)])[0]
    return evaluate_arguments(text, 0)[0]


def evaluate_arguments(text: str, count: int) -> list[float]:
    """Return the ``count`` finite values of ``(a, b, ...)``; with a count of 0, that of a bare expression."""
    parser = _Parser(text)
    with np.errstate(all="ignore"):  # the branch of an `if` that is not taken may be undefined
        values = parser.arguments(count, 0) if count else [parser.expression(0)]
    parser.finish()
    return _finite(text, values)
