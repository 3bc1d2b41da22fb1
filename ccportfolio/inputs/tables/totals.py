"""Telling a totals row from an ordinary one.

Three signs count: a label such as "Total", gaps in columns that every other row fills, and a number that is the sum of
its column. No sign alone is enough, since a company may be called Total and 100 + 200 = 300 by chance.
"""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import InputError
from ccportfolio.inputs.tables.grid import Column, Grid, fold, is_numeric
from ccportfolio.inputs.values.numbers import floats, mask, read_numbers

_TOTAL = (
    r"(?:(?:grand|sub|sous|gran|sotto)[ -]?)?(?:totals?|totale|totali|totales|totaux|totaal|totalt|sum|sums|summe|"
    r"summen|summa|suma|somme|somma|soma|som)|gesamt(?:summe|ergebnis|betrag)?|insgesamt|zwischensumme|ergebnis|"
    r"eindtotaal|razem|ogółem|celkem|spolu|összesen|yhteensä|i alt|toplam|ukupno|σύνολο|итого|всего|разом|"
    r"合計|合计|総計|总计|總計|小計|小计|합계|총계|المجموع|الإجمالي|Σ|∑"
)
_SIGN = r"[\s[:punct:]：（）–—]"
_LABEL = rf"(?i)^{_SIGN}*(?:{_TOTAL}|average|mean)(?: g[eé]n[eé]rale?| geral| complessivo)?{_SIGN}*$"
_LOOSE_LABEL = rf"(?i)^{_SIGN}*(?:{_TOTAL})(?:{_SIGN}|[0-9]|$)|{_SIGN}(?:{_TOTAL}){_SIGN}*$"  # "Energy total"
_FILLER = rf"(?i)^(?:{_SIGN}+|\(?all\)?|alle|tous|todos|n/a)$"
_AMOUNT = re.compile(r"(?:[A-Z]{2,3})?\W*[0-9][0-9.,'’\s]*(?:[eE][-+]?[0-9]+)?\W*(?:[A-Z]{3})?")
_CODES = ("id", "obligor", "exposure", "rating", "sector", "year", "until")
_SMALL = 50_000  # in a longer table only the ends, and the rows with gaps, are looked at
_MOST_TOTALS = 200_000  # more empty cells than this in a column are not those of subtotals
_SURE_SUM = 4  # rows whose sum is unlikely to be met by chance
_SAMPLE = 50


@dataclass(frozen=True)
class _Signs:
    """Of each row looked at."""

    label: np.ndarray
    loose_label: np.ndarray
    texts: np.ndarray  # text cells other than a label or a filler
    gaps: np.ndarray


def without_totals(grid: Grid, notes: list[str]) -> Grid:
    """Leave out totals and subtotals, with a note. A row that may be either raises ``InputError``."""
    if len(grid) < 2:
        return grid
    numeric = [_holds_amounts(grid, index) for index in range(len(grid.columns))]
    rows = _rows_to_look_at(grid)
    signs = _signs(grid, rows, numeric)
    bare = signs.texts == 0
    labelled = signs.loose_label & signs.gaps | signs.label & bare
    unlabelled = bare & signs.gaps & ~signs.loose_label
    doubtful = ((signs.texts == 1) & signs.gaps | signs.label) & (rows == len(grid) - 1)
    suspects = labelled | unlabelled | doubtful
    if not suspects.any():
        return grid
    amounts = list(compress(grid.columns, numeric))
    summed = np.zeros(len(rows), int)
    summed[suspects] = _rows_summed(amounts, rows[suspects], len(grid))
    total = signs.label & bare & signs.gaps | (labelled | unlabelled) & (summed >= min(2, len(grid) - 1))
    # The sum of one row is only a repeated amount, unless it stands among other subtotals.
    total |= (labelled | unlabelled) & (summed == 1) & (total.any() | bare & labelled)
    if doubtful[-1] and not total[-1] and summed[-1] >= _SURE_SUM:
        raise InputError(
            f"{grid.name}, row {grid.rows[-1]}: looks like a totals row, since it holds the sum of the rows above. "
            "If it is one, delete it; if not, move it up."
        )
    unwanted, kept = np.zeros((2, len(grid)), bool)
    unwanted[rows], kept[rows] = total, signs.label & ~total & (signs.gaps | (summed > 0))
    if unwanted.any():
        notes.append(f"{grid.name}: skipped {grid.listed(unwanted)}, as totals.")
    if kept.any():
        notes.append(
            f"{grid.name}: read {grid.listed(kept)} as ordinary, despite the label. Delete any that is a total."
        )
    return grid.without(unwanted)


def _holds_amounts(grid: Grid, index: int) -> bool:
    """Ids and codes, which the first column mostly holds, are no amounts even if they are numbers."""
    column, name = grid.columns[index], fold(grid.names[index])
    if name in _CODES or (index == 0 and name != "ead"):
        return False
    if is_numeric(column.values.type):
        return True
    sample = column[:_SAMPLE].text().drop_null().to_pylist()
    return 2 * sum(bool(_AMOUNT.fullmatch(cell[:50])) for cell in sample) >= max(len(sample), 1)


def _rows_to_look_at(grid: Grid) -> np.ndarray:
    if len(grid) <= _SMALL:
        return np.arange(len(grid))
    wanted = np.zeros(len(grid), bool)
    wanted[:1] = wanted[-5:] = True
    for column in grid.columns:
        if 0 < column.values.null_count <= min(len(grid) // 2, _MOST_TOTALS):
            wanted |= ~column.filled()
    return np.flatnonzero(wanted)


def _words(cells: Column, holds_amounts: bool) -> pa.Array:
    """Return the cells that may be a label or a filler, and null for the others."""
    if is_numeric(cells.values.type) or (holds_amounts and _is_plain(cells)):
        return pa.nulls(len(cells.values), pa.string())
    return cells.text()


def _signs(grid: Grid, rows: np.ndarray, numeric: list[bool]) -> _Signs:
    columns = grid[rows].columns
    words = pa.concat_arrays([_words(*column) for column in zip(columns, numeric, strict=True)]).dictionary_encode()
    exact, near, filler = (
        mask(pc.match_substring_regex(words.dictionary, pattern).take(words.indices)).reshape(len(columns), -1)
        for pattern in (_LABEL, _LOOSE_LABEL, _FILLER)
    )
    empties = filler | ~np.array([column.filled() for column in columns])
    texts = (~(empties | exact | near))[~np.array(numeric)].sum(axis=0)
    label, loose, gaps = exact.sum(axis=0) > 0, (exact | near).sum(axis=0) > 0, np.zeros(len(rows), bool)
    # A gap counts in a column that the rows beyond suspicion all fill.
    ordinary = ~loose & (texts > 0) & (rows < len(grid) - 1)
    for column, empty in zip(grid.columns, empties, strict=True):
        if not (empty & ordinary).any() and column.values.null_count <= np.count_nonzero(empty) < len(grid):
            gaps |= empty
    return _Signs(label, loose, texts, gaps)


def _is_plain(cells: Column) -> bool:
    try:
        floats(cells.values)
    except pa.ArrowInvalid:
        return False
    return True


def _both_readings(column: Column) -> list[np.ndarray]:
    try:
        return [floats(column.values)]
    except pa.ArrowInvalid:
        encoded = pc.dictionary_encode(column.text())
        readings, codes = read_numbers(encoded.dictionary), pc.fill_null(encoded.indices, -1).to_numpy()
        return [np.append(values, np.nan)[codes] for values in (readings.point, readings.comma)]


def _rows_summed(columns: list[Column], rows: np.ndarray, count: int) -> np.ndarray:
    """Return how many rows each of ``rows`` is the sum of, in some column: those of its group, or all, or 0."""
    # A group lies above its subtotal or below it; a total covers what is above it, or the whole table.
    after, before = np.r_[0, rows[:-1] + 1], np.r_[rows[1:], count]
    spans = [(after, rows), (rows + 1, before), (0 * rows, rows), (0 * rows, 0 * rows + count)]
    summed = np.zeros(len(rows), int)
    for values in (reading for column in columns for reading in _both_readings(column)):
        values[~(np.abs(values) < 1e100)] = 0
        own = values[rows]
        values[rows] = 0
        sums, counts = np.r_[0, np.cumsum(values)], np.r_[0, np.cumsum(values != 0)]
        for first, stop in spans:
            total, terms = sums[stop] - sums[first], counts[stop] - counts[first]
            # The cells may be rounded to whole units or to cents, and the total taken before rounding.
            unit = np.select([own == np.round(own), own == np.round(own, 2)], [1.0, 0.01], 1e-9)
            tolerance = np.minimum(unit * (terms + 1) / 2, 1e-3 * np.abs(own)) + 1e-9 * np.abs(own)
            summed = np.maximum(summed, np.where((own != 0) & (np.abs(total - own) <= tolerance), terms, 0))
    return summed
