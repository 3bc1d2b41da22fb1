"""The warning of a column that looks as if it mattered, and that nothing reads."""

import re

from ccportfolio.errors import quote
from ccportfolio.inputs.book.columns import STAND_INS, bare_header, is_misspelt
from ccportfolio.inputs.book.contents import Contents
from ccportfolio.inputs.book.roles import ROLES, advice, candidates, is_former, likely, says_converted
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.book.snapshots import find_snapshots
from ccportfolio.model.warning_codes import CodedWarning

UNUSED_COLUMN = "unused_column"
_NEAR_OTHER_WORDS = ("id", "obligor", "count", "spread", "rate")  # as "County" is near count
_OF_A_POOL = re.compile(r"\b(?:total|sum|aggregate|pool)\b")


def warn_of_unused_columns(sheet: Sheet) -> None:
    if not len(sheet):
        return
    for name, role in ROLES.items():
        if sheet.maps(name) and not sheet.source(name):  # `columns: {name: null}` says that there is none
            continue
        for header in _beside_the_book(sheet, name) if role.remedy else _meant_as_ours(sheet, name):
            text = f"the column {quote(header)} is only a tag. {advice(name, Contents(sheet.table, header))}"
            if role.remedy:
                text += f" To end this warning, add columns: {{{name}: null}}."
            sheet.context.warnings.append(CodedWarning(f"{sheet.table.name}: {text}", UNUSED_COLUMN))
        _warn_of_a_former_value(sheet, name)
    _warn_of_pool_totals(sheet)


def _meant_as_ours(sheet: Sheet, name: str) -> list[str]:
    """Return the tags that may be one of our columns, if the table lacks it."""
    meant = STAND_INS.get(name, name)
    rivals = [meant, *(other for other in STAND_INS if STAND_INS[other] == meant and sheet.maps(other))]
    if meant not in sheet.columns or sheet.maps(name) or any(map(sheet.source, rivals)):
        return []
    if name in STAND_INS and not sheet.has(meant):  # its absence is refused, or another table has it
        return []
    tags = sheet.unused()
    found = [tag for tag in tags if is_misspelt(tag, name) and name not in _NEAR_OTHER_WORDS]
    # A default pd would stand in for the ratings that the config has defined.
    unrated = bool(sheet.context.config.ratings and sheet.has("pd") and not sheet.source("pd"))
    if ROLES[name].warned and (name != "rating" or unrated):
        found += [tag for tag, rank in candidates(name, sheet.table, tags).items() if not rank.doubtful]
    if name == "obligor":
        found = [tag for tag in found if Contents(sheet.table, tag).repeats()]
    return list(dict.fromkeys(found))


def _beside_the_book(sheet: Sheet, name: str) -> list[str]:
    """Return the columns with a role that is none of our columns. To be a segment, or to be renamed, is no use."""
    role = ROLES[name]
    amounts = sheet.source("ead")
    if not (role.warned and amounts) or _is_given(sheet, role.read_by):
        return []
    if name == "currency" and says_converted(amounts):
        return []
    read = {sheet.source(column) for column in (*sheet.columns, *STAND_INS, *sheet.context.config.ledger_columns())}
    headers = [header for header in sheet.table.names if header not in read]
    if name != "currency":  # a filter may keep several currencies
        filters = [*sheet.spec.where, *sheet.spec.exclude]
        filtered = {sheet.table.find(column) or sheet.source(column) for column in filters}
        headers = [header for header in headers if header not in filtered]
    if name == "report_date":
        snapshots = find_snapshots(sheet.table, headers)
        return [snapshots.column.header] if snapshots else []
    found = [header for header, rank in candidates(name, sheet.table, headers).items() if not rank.doubtful]
    # To map a column to a name such as `undrawn` makes it a tag of that name, and no more.
    renamed = [sheet.source(tag) for tag in likely(name, sheet.spec.columns)]
    found += [header for header in renamed if header in headers and role.fits(Contents(sheet.table, header))]
    return found[:1]


def _is_given(sheet: Sheet, dotted_key: str) -> bool:
    section: object = sheet.context.config
    for key in dotted_key.split("."):
        section = getattr(section, key, None)
    return section is not None


def _warn_of_a_former_value(sheet: Sheet, name: str) -> None:
    source = sheet.source(name) if name in sheet.columns else None
    if not (source and is_former(source)):
        return
    for header, rank in candidates(name, sheet.table, sheet.unused()).items():
        if not (rank.doubtful or is_former(header)):
            text = f"the {name} is read from {quote(source)}, though {quote(header)} looks like today's. Check which."
            sheet.context.warnings.append(CodedWarning(f"{sheet.table.name}: {text}", UNUSED_COLUMN))
            return


def _warn_of_pool_totals(sheet: Sheet) -> None:
    """A column named `count` is read without being asked for, and multiplies the amounts."""
    amounts = sheet.source("ead")
    counts = sheet.source("count") if "count" in sheet.columns else None
    if not (amounts and counts and sheet.table.find(counts)):
        return
    if _OF_A_POOL.search(bare_header(amounts, "ead")) and (Contents(sheet.table, counts).numbers > 1).any():
        sheet.warn(
            f"{quote(amounts)} looks like a pool's total, but is multiplied by {quote(counts)}. "
            "Give the amount of one borrower, or add columns: {count: null} to read each row as one borrower."
        )
