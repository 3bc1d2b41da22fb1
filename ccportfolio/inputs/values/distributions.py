"""Distributions written as ``beta(2, 3)``, a column at a time."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import InputError, quote, suggest
from ccportfolio.inputs.values.numbers import blanked, floats, mask, one_cell, parse_number, read_numbers
from ccportfolio.model.distributions import Distributions, Family

CALL = r"^[A-Za-z][A-Za-z_ -]{2,}\(\s*[^\s]"  # "USD (12)" is ruled out by the caller, which reads numbers first

# Each family's form, its rule in words, and the rule.
_FORMS: dict[Family, tuple[str, str, Callable[[np.ndarray, np.ndarray], np.ndarray]]] = {
    Family.BETA: ("beta(a, b)", "a and b above 0", lambda a, b: (a > 0) & (b > 0)),
    Family.UNIFORM: ("uniform(a, b)", "a no greater than b", lambda a, b: a <= b),
    Family.LOGNORMAL: (
        "lognormal(mu, sigma)",
        "sigma at least 0 and a finite mean: mu and sigma are those of the logarithm",
        lambda a, b: (b >= 0) & (a + b * b / 2 < 700),
    ),
    Family.GAMMA: ("gamma(shape, scale)", "shape and scale above 0", lambda a, b: (a > 0) & (b > 0)),
    Family.EXPONENTIAL: ("exponential(mean)", "a mean above 0", lambda a, b: a > 0),
    Family.NORMAL: ("normal(mean, sd)", "sd at least 0", lambda a, b: b >= 0),
}
_NAMES = [family.name.lower() for family in _FORMS]


def _arguments(text: pa.Array) -> np.ndarray:
    text = pc.utf8_trim_whitespace(blanked(text, mask(pc.equal(text, ""))))
    try:
        return floats(text)
    except pa.ArrowInvalid:
        return read_numbers(text).point


def read_laws(text: pa.Array) -> Distributions:
    """Read trimmed strings as distributions. A cell that is not a valid one gets a fixed NaN."""
    # Where the comma is the decimal mark, a semicolon parts the arguments: beta(2,5; 3).
    european = pc.match_substring(text, ";")
    text = pc.if_else(european, pc.replace_substring(pc.replace_substring(text, ",", "."), ";", ","), text)
    name, first, comma, second = pc.extract_regex(
        text, r"^(?P<name>[A-Za-z]+)\s*\((?P<a>[^,()]+)(?P<comma>,?)(?P<b>[^,()]*)\)$"
    ).flatten()
    index = pc.fill_null(pc.index_in(pc.ascii_lower(name), pa.array(_NAMES)), len(_NAMES)).to_numpy()
    family = np.array([*_FORMS, Family.FIXED], np.int8)[index]
    single = family == Family.EXPONENTIAL
    a, b = _arguments(first), np.where(single, 0.0, _arguments(second))
    valid = (family != Family.FIXED) & np.isfinite(a) & np.isfinite(b) & (mask(pc.equal(comma, "")) == single)
    with np.errstate(over="ignore", invalid="ignore"):
        for member, (_, _, rule) in _FORMS.items():
            valid &= (family != member) | rule(a, b)
    certain = (family == Family.NORMAL) & (b == 0)
    family[certain | ~valid] = Family.FIXED
    return Distributions(
        family, np.where(valid, np.where(certain, np.maximum(a, 0), a), np.nan), np.where(valid, b, 0.0)
    )


def not_a_law(text: str) -> str:
    """Say what is wrong with a distribution that ``read_laws`` refused."""
    name = text.partition("(")[0].strip().lower()
    if name not in _NAMES:
        return f"{quote(text)} is not a known distribution. {suggest(name, _NAMES)}"
    form, rule, _ = _FORMS[Family[name.upper()]]
    return f"{quote(text)} is not a valid distribution. Write {form}, with {rule}."


def parse_law(value: object) -> tuple[Family, float, float]:
    """Return the family and parameters of a number or a distribution. The caller checks that it suits EAD or LGD."""
    try:
        return Family.FIXED, parse_number(value), 0.0
    except InputError:
        if not (isinstance(value, str) and re.match(CALL, value.strip())):
            raise
    law = read_laws(one_cell(value))
    if np.isnan(law.a[0]):
        raise InputError(not_a_law(value))
    return Family(law.family[0]), float(law.a[0]), float(law.b[0])
