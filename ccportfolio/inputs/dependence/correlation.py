"""The sectors and their matrix of correlations, from each way of writing it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import Faults, InputError, counted, quote, suggest
from ccportfolio.inputs.config.fields import number, percent_hint
from ccportfolio.inputs.config.model import Correlation
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.matrices import Labelled, read_matrix

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Written:
    """The correlation section, with its matrix read, before the sectors are settled."""

    context: Context
    spec: Correlation
    matrix: Labelled | None  # `matrix` or `factor_matrix`

    @classmethod
    def read(cls, context: Context, spec: Correlation) -> "Written":
        key = "matrix" if spec.matrix is not None else "factor_matrix"
        given = getattr(spec, key)
        return cls(context, spec, None if given is None else read_matrix(context, given, ("correlation", key)))

    def sectors(self) -> list[str] | None:
        """Return the sectors that the config names; None if it leaves them to the obligors."""
        if (named := named_sectors(self.context)) is not None:
            return named
        if self.matrix and self.matrix.rows:
            return labels_of(self.matrix)
        given = self.spec.loadings if self.spec.within is None else self.spec.within
        positional = len(self.matrix.values) if self.matrix else len(given) if isinstance(given, list) else 1
        if positional > 1:
            raise self.context.error(
                ["correlation"], "its values go by position, but their order is not given. Add sectors: [first, ...]."
            )
        return [str(name) for name in given] if isinstance(given, dict) else None

    def values(self, sectors: list[str]) -> np.ndarray:
        """Return the k x k matrix, in the measure that `kind` names."""
        spec, k = self.spec, len(sectors)
        if k > limits.SECTORS:
            raise self.context.error(["sectors"], f"there are {k:,} sectors; the limit is {limits.SECTORS:,}.")
        if self.matrix:
            _warn_of_unused(self.context, labels_of(self.matrix), sectors)
        if spec.within is not None:
            if spec.between is None and k > 1:
                raise self._error(f"between is missing, and there are {k} sectors. Write between: 0 if that is meant.")
            values = np.full((k, k), spec.between or 0.0)
            np.fill_diagonal(values, by_sector(self.context, spec.within, ("correlation", "within"), sectors))
            return values
        if spec.loadings is None:
            assert self.matrix
            return symmetric(self.matrix, sectors)
        loadings = by_sector(self.context, spec.loadings, ("correlation", "loadings"), sectors)
        if self.matrix is None and k > 1:
            raise self._error(
                "factor_matrix is missing. Give the correlations of the sectors' factors: "
                "all ones for one common factor, or the identity for independent ones."
            )
        factors = symmetric(self.matrix, sectors, ones="The loadings go in loadings.") if self.matrix else 1.0
        return np.outer(loadings, loadings) * factors

    def _error(self, problem: str) -> InputError:
        return self.context.error(["correlation"], problem)


def named_sectors(context: Context) -> list[str] | None:
    if twice := [name for name, count in Counter(context.config.sectors or ()).items() if count > 1]:
        raise context.error(["sectors"], f"{listed(twice)} is listed twice. Keep one.")
    return context.config.sectors


def labels_of(matrix: Labelled) -> list[str]:
    return list(dict.fromkeys([*(matrix.rows or ()), *(matrix.columns or ())]))


def _warn_of_unused(context: Context, labels: list[str], sectors: list[str]) -> None:
    if spare := sorted(set(labels) - set(sectors)):
        context.warnings.append(f"The correlations given for {listed(spare)} are unused, as `sectors` lacks them.")


def by_sector(context: Context, given: Any, path: tuple[str, ...], sectors: list[str], low: float = -1) -> np.ndarray:
    """Return a value from ``low`` to 1 for each sector, from one number, a list or a map."""
    if isinstance(given, float):
        return np.full(len(sectors), given)
    if isinstance(given, list) and len(given) != len(sectors):
        problem = f"it has {counted(len(given), 'value')}, for {counted(len(sectors), 'sector')}. Give one for each."
        raise context.error(path, problem)
    faults, values = Faults(), np.zeros(len(sectors))
    keys: Any = range(len(given)) if isinstance(given, list) else sectors
    if isinstance(given, dict) and (missing := [name for name in sectors if name not in given]):
        spare = [name for name in given if name not in sectors]
        remedy = f"It has {listed(spare)} instead." if spare else "Add it."
        raise context.error(path, f"there is no value for the sector {listed(missing)}. {remedy}")
    if isinstance(given, dict):
        _warn_of_unused(context, list(given), sectors)
    for index, name in enumerate(keys):
        with faults.collecting(context.place(*path, name)):
            values[index] = number(low, 1)(given[name])
    faults.check()
    return values


def symmetric(matrix: Labelled, sectors: list[str], noun: str = "sector", ones: str = "") -> np.ndarray:
    """Put a matrix, or a triangle of it, in the order of the sectors or factors and fill in its mirror image.

    With ``ones`` its diagonal must be 1, and that is the remedy where it is not.
    """
    given = matrix.values

    def out_of_range(i: int, j: int) -> str:
        hint = "" if matrix.percent[i, j] else percent_hint("", given[i, j], -1)
        return f"{given[i, j]:g} is not between -1 and 1.{hint}"

    matrix.refuse(np.abs(given) > 1 + _ROUNDING, out_of_range)
    rows, columns = np.indices(given.shape)
    if matrix.lengths:
        columns = columns + _offsets(matrix, len(matrix.rows or sectors), noun)[:, None]
    positions = {name: index for index, name in enumerate(sectors)}
    row_labels = matrix.rows or sectors
    labels = matrix.columns or row_labels
    labelled = {*row_labels, *labels}
    if missing := [name for name in sectors if name not in labelled]:
        raise matrix.error(f"no row or column is labelled {listed(missing)}. {suggest(missing[0], row_labels)}")
    r = np.array([positions.get(name, -1) for name in row_labels])[rows]
    s = np.array([positions.get(name, -1) for name in labels] + [-1] * len(labels))[columns]
    used = (r >= 0) & (s >= 0) & ~np.isnan(given)
    values = np.full((len(sectors), len(sectors)), np.nan)
    values[r[used], s[used]] = given[used]
    matrix.refuse(
        used & (r > s) & (np.abs(given - values[s, r]) > _ROUNDING),
        lambda i, j: (
            f"the matrix is not symmetric: {quote(sectors[r[i, j]])} with {quote(sectors[s[i, j]])} is "
            f"{given[i, j]:g} here, but {values[s[i, j], r[i, j]]:g} across the diagonal. Make them equal."
        ),
    )
    if ones:
        matrix.refuse(
            used & (r == s) & (np.abs(given - 1) > _ROUNDING),
            lambda i, j: f"a factor matrix has ones on its diagonal, not {given[i, j]:g}. {ones}",
        )
        np.fill_diagonal(values, 1)
    values = np.where(np.isnan(values), values.T, values)
    if len(gaps := np.argwhere(np.triu(np.isnan(values)))):
        first, second = (sectors[index] for index in gaps[0])
        pair = f"within {quote(first)}" if first == second else f"between {quote(first)} and {quote(second)}"
        more = f", nor for {counted(len(gaps) - 1, 'other pair')}" * (len(gaps) > 1)
        raise matrix.error(f"there is no value {pair}{more}. Rows and columns are matched by name; fill the gaps.")
    return np.clip((values + values.T) / 2, -1, 1)


def _offsets(matrix: Labelled, k: int, noun: str) -> np.ndarray:
    """Return the column at which each row starts: 0, but for an upper triangle."""
    lengths = list(matrix.lengths)
    if len(lengths) != k:
        raise matrix.error(f"it has {counted(len(lengths), 'row')}, for {counted(k, noun)}. Give a row for each.")
    if lengths in ([k] * k, list(range(1, k + 1))):
        return np.zeros(k, int)
    if lengths == list(range(k, 0, -1)):
        return np.arange(k)
    row = next(index for index, length in enumerate(lengths) if length != k)
    raise matrix.error(
        f"row {row + 1} has {counted(lengths[row], 'value')}, for {counted(k, noun)}. "
        "Give full rows, or a triangle with its diagonal."
    )
