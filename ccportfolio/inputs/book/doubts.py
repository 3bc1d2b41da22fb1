"""Warnings of what can be read but is likely a mistake: a misleading header, odd values, two spellings."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from string import ascii_lowercase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import counted, quote
from ccportfolio.inputs.book.arrays import repeats
from ccportfolio.inputs.book.columns import QUANTITIES, bare_header, is_misspelt
from ccportfolio.inputs.book.roles import OTHER_TERM, PLAINLY_A_BORROWER, likely
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.values.numbers import mask
from ccportfolio.inputs.values.times import MOST_YEARS
from ccportfolio.inputs.values.units import unit_in, unit_stated, units_of, words_of

_MARKUP = r"</?[a-z][^<>]{0,80}>|&nbsp;|\x1b\[[0-9;]*m"  # HTML, and a terminal's colours
_MOST_LABELS = 20_000  # more are codes that a system made, which nobody typed
_LONGEST_LOAN = 100  # years
_HIGH = {"pd": 0.25, "spread": 0.25, "rate": 0.3}  # as the median of a book
_OTHER_MEANINGS = {  # what a header says, and what the column is read as
    "lgd": (r"^(?!.*(?:lgd|loss|1 ?-)).*\b(?:recovery|rr)\b", "a loss. For a recovery rate, map it as `recovery`"),
    "recovery": (
        r"^(?!.*(?:recovery|1 ?-)).*\b(?:lgd|loss|severity)\b",
        "a recovery rate. For a loss, map it as `lgd`",
    ),
    "pd": (
        OTHER_TERM,
        "the PD over one year. For another term, give `ratings` with a `curve`",
    ),
}
# A gap, a ditto mark, a collective, or a long number that a spreadsheet has rounded.
_NO_BORROWER = (
    r"(?i)^(?:[[:punct:]–—〃“”]+|#?n/a|n\.a\.|null|none|nan|unknown|various|others?|confidential|redacted|ditto|idem|"
    r"[0-9][.,][0-9]+e\+[0-9]+)$"
)
_MOST_COMPARED = 100_000  # rows, of a tape without ids


def warn_of_headers(sheet: Sheet) -> None:
    """Warn where a header, or the text around the table, says that a column is not what it is read as."""
    read = [name for name in QUANTITIES if name in sheet.columns or sheet.maps(name)]
    for name in *read, *filter(sheet.role, sheet.unused()):
        if not (source := sheet.source(name)):
            continue
        measures = QUANTITIES[sheet.meaning(name)]
        if name in _OTHER_MEANINGS and re.search(_OTHER_MEANINGS[name][0], words_of(source)):
            sheet.warn(f"the column {quote(source)} is read as {_OTHER_MEANINGS[name][1]}.")
        if sheet.unit(name) or unit_in(source, measures):
            continue
        for over, text in sheet.table.margin:
            unit = unit_in(text, measures) if over == source else unit_stated(text, measures)
            if unit and unit != units_of(measures)[0] and not (measures == "share" and sheet.signed(name).any()):
                sheet.warn(
                    f"it says {quote(text)}, but the column {quote(source)} was read as it stands. "
                    f"If it is in {unit}, add {sheet.with_key(name, 'unit', unit)}."
                )
                break


def warn_of_a_forgotten_unit(sheets: Iterable[Sheet]) -> None:
    """The tables of one book mostly have their amounts in one unit."""
    sheets = [sheet for sheet in sheets if sheet.source("ead")]
    for other in [sheet for sheet in sheets if sheet.unit("ead") not in (None, "ones")][:1]:
        for sheet in (sheet for sheet in sheets if not sheet.unit("ead")):
            unit = other.unit("ead") or ""
            sheet.warn(
                f"its ead was read as it stands, though that of {other.table.name} is in {unit}. If it is too, add "
                f"{sheet.with_key('ead', 'unit', unit)}. If not, `unit: ones`."
            )


def warn_of_repeated_loans(tape: Sheet) -> None:
    """Without ids, nothing else shows that a tape was pasted in twice."""
    if tape.has("id") or not tape.source("obligor") or not tape.source("ead"):
        return
    if len(tape) <= _MOST_COMPARED:
        cells = (pc.fill_null(tape.text(name), "") for name in ("obligor", "ead"))
        rows, firsts = repeats(pc.binary_join_element_wise(*cells, "\0"))
        if 4 * len(rows) >= len(tape) and len(pc.unique(tape.text("ead").take(rows))) > 2:
            number = tape.table.row_numbers
            tape.warn(
                f"{len(rows):,} rows repeat the borrower and amount of another, as row {number[rows[0]]} does of row "
                f"{number[firsts[0]]}. If they are copies, drop them; if not, name the loans' `id` under `columns`."
            )


def warn_of_stand_in_names(tape: Sheet, names: pa.Array, owner: np.ndarray) -> None:
    """Loans that share a stand-in for a name would default together."""
    if len(names) < len(owner) and (odd := mask(pc.match_substring_regex(names, _NO_BORROWER))).any():
        loans = np.bincount(owner + 1, minlength=len(names) + 1)[1:] * odd
        if loans.max() > 1:
            tape.warn(
                f"{quote(names[loans.argmax()])} looks like no name, but its {loans.max():,} loans count as one "
                "borrower's. If they are not, fill in the names, or join columns: {obligor: [ONE, OTHER]}."
            )


def warn_of_repeated_borrowers(obligors: Sheet) -> None:
    """Several loans of one borrower, read as separate obligors, would default separately."""
    columns = [obligors.source("obligor")] if obligors.maps("obligor") else borrower_columns(obligors)
    for column in filter(None, columns[:1]):
        labels = obligors.labels("obligor" if obligors.maps("obligor") else column)
        if len(labels.names) < (labels.codes >= 0).sum():
            name = labels.names[np.bincount(labels.codes + 1)[1:].argmax()]
            obligors.warn(
                f"{quote(name)} has several rows in the column {quote(column)}, but each row is a separate obligor "
                "here, which makes the tail too thin. With a row a loan, the file belongs under `exposures`, "
                "with no `obligors`."
            )


def borrower_columns(sheet: Sheet) -> list[str]:
    """Return the unused columns whose headers leave no doubt that they name borrowers."""
    tags = likely("obligor", sheet.unused())
    return [tag for tag in tags if is_misspelt(tag, "obligor") or PLAINLY_A_BORROWER.fullmatch(bare_header(tag, ""))]


def warn_of_odd_values(sheet: Sheet, name: str, values: np.ndarray) -> None:
    """Say where a column that states no unit holds what few books do."""
    source = sheet.source(name)
    if source is None or isinstance(sheet.spec.rows, list):
        return
    if QUANTITIES.get(name) == "share":
        _warn_of_two_units(sheet, name, values)
    if sheet.unit(name):
        return
    sample = values[:: max(1, len(values) // 10_000)]
    sample = sample[np.isfinite(sample) & (sample > 0)]
    if not len(sample):
        return
    middle, top = np.median(sample), sample.max()
    problem, unit, meaning = "", "percent", sheet.meaning(name)
    if meaning == "maturity" and looks_like_months(sample):
        problem, unit = f"runs to {sample[sample <= MOST_YEARS].max():g} years", "months"
    elif meaning == "maturity" and top < 13 and (np.abs(sample % 1 - 0.206) < 0.0045).all():
        problem, unit = f"is {top:g} years, and not a month and its year", ""
    elif middle > _HIGH.get(name, np.inf) and sample.min() < 1 and not sheet.signed(name).any():
        problem = f"is {middle:.0%} in the median row"
    elif name in ("lgd", "recovery") and top <= 0.01:
        problem, unit = f"is at most {top:.2%}", ""
    if problem:
        remedy = f"If it is in {unit}, add {sheet.with_key(name, 'unit', unit)}" if unit else "Check the column"
        sheet.warn(f"the {meaning} in the column {quote(source)} {problem}, which is unusual. {remedy}.")


def _warn_of_two_units(sheet: Sheet, name: str, values: np.ndarray) -> None:
    """Warn of a cell that is typed in percent among fractions, or the other way round."""
    signed = sheet.signed(name)
    bare = sheet.typed(name) & ~signed
    if name in ("lgd", "recovery") and sheet.unit(name) == "percent" and (values > 0.1).any():
        odd = bare & (values > 0) & (values < 0.01) & ~((values >= 0.01) & (values <= 0.05)).any()
    elif signed.any() and not (sheet.unit(name) or unit_in(sheet.source(name) or "", "share")):
        odd = bare & (values > 10 * np.nanmax(values[signed], initial=0.01)) & (values < 1)
    else:
        return
    for row in np.flatnonzero(odd)[:1]:
        sheet.context.warnings.append(
            f"{sheet.place(row, name)}: {quote(sheet.cell(name, row))} is read as {100 * values[row]:.6g}%, far from "
            "the column's other cells. If it is in another unit than they are, write it with a percent sign."
        )


def looks_like_months(years: np.ndarray) -> bool:
    whole = years[(years == np.round(years)) & (years > 0) & (years <= MOST_YEARS)]
    if not len(whole) or 2 * len(whole) < np.isfinite(years).sum():  # dates are seldom whole years away
        return False
    return bool(
        np.median(whole) > 30 or whole.max() > _LONGEST_LOAN or ((whole % 6 == 0).all() and 12 < whole.max() != 30)
    )


def plain_spelling(label: str) -> str:
    """Drop case, accents, markup, leading zeros, spaces and signs, but not a grade's sign or one between digits."""
    label = re.sub(_MARKUP, "", label)
    text = unicodedata.normalize("NFKD", label.removesuffix(".0").casefold().replace("&", "and").lstrip("0"))
    return re.sub(r"(?![-+]+$)(?:(?<![0-9])[\W_]|[\W_](?![0-9]))", "", text)


def _slips(label: str) -> Iterator[str]:
    """Yield a label with a letter left out, mistyped or swapped, in a word long enough for that to be no other word."""
    yield re.sub(r"ies\b", "y", label)
    for word in re.finditer(r"[^\W\d_]{5,}", label[:60]):
        for at in range(*word.span()):
            yield label[:at] + label[at + 1 :]
            yield label[:at] + label[at + 1 : at + 2] + label[at] + label[at + 2 :]
            if word.start() + 1 < at < word.end() - 1:  # a first or last letter may be a code
                yield from (label[:at] + letter + label[at + 1 :] for letter in ascii_lowercase)


def spelt_alike(names: Sequence[str], *, slips: bool = True) -> list[tuple[str, str]]:
    """Return the pairs of labels that differ only in spelling, or with ``slips`` by one letter."""
    first: dict[str, str] = {}
    pairs = [(first.setdefault(plain_spelling(name) or name, name), name) for name in names]
    if slips and len(names) <= 500:
        pairs += [(first.get(plain_spelling(slip), name), name) for name in names for slip in _slips(name)]
    return list({frozenset(pair): pair for pair in pairs if pair[0] != pair[1]}.values())


def warn_of_spellings(context: Context, labels: Sequence[str] | pa.Array, nouns: str, column: str) -> None:
    """Warn of labels that differ only in spelling. Only borrowers' names may well differ by one letter."""
    if len(labels) > _MOST_LABELS:
        return
    if isinstance(labels, pa.Array) and pc.all(pc.string_is_ascii(labels)).as_py():  # quicker, and nearly always enough
        keys = pc.replace_substring(pc.replace_substring_regex(pc.ascii_lower(labels), _MARKUP, ""), "&", "and")
        keys = pc.replace_substring_regex(keys, r"^0+|\.0$|[^a-z0-9]+", "")
        if len(pc.unique(keys)) == len(keys):
            return
    names = labels.to_pylist() if isinstance(labels, pa.Array) else labels
    found = spelt_alike(names, slips=column != "obligor")
    for one, other in found[:3]:
        how = "letter case" if one.casefold() == other.casefold() else "spelling"
        context.warnings.append(
            f"{listed([one, other])} differ only in {how}, but count as two {nouns}. "
            f"If they are one, add values: {{{column}: {{{quote(other)}: {quote(one)}}}}} to the table."
        )
    if found[3:]:
        context.warnings.append(f"{counted(len(found) - 3, 'more pair')} of {nouns} differ only in spelling.")
