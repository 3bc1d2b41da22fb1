"""Loading: read the config, read its tables, resolve the base and the stresses, and record where it all came from."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from os.path import abspath
from typing import Any

import pyarrow as pa

from ccportfolio.errors import Faults
from ccportfolio.inputs.book.reader import read_book
from ccportfolio.inputs.config.reader import ConfigReader
from ccportfolio.inputs.config.validate import plain, recorded, validate
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.dependence.level import refuse_a_fits_other_sectors
from ccportfolio.inputs.kept import keep
from ccportfolio.inputs.ledger.defaulted import performing_book
from ccportfolio.inputs.ledger.reconciliation import ead_reconciliation
from ccportfolio.inputs.positions import with_positions
from ccportfolio.inputs.resolver import resolve
from ccportfolio.inputs.reverse import refuse_losses_out_of_reach
from ccportfolio.inputs.stresses import resolve_stresses
from ccportfolio.model import Gates, Portfolio, Provenance


def load(
    source: str | PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = (), *, keep_inputs: bool = True
) -> Portfolio:
    """Return the portfolio of a YAML file, or of a dict whose tables may be DataFrames.

    ``overrides`` are strings such as ``copula.nu=5``. Bad input raises ``InputError``, which lists every fault found.
    With ``keep_inputs`` the portfolio holds a copy of the config and of the columns in use, for its run folder.
    """
    portfolio = _load(source, overrides if isinstance(overrides, str) else list(overrides), keep_inputs)
    pa.default_memory_pool().release_unused()  # the tables are gone by now
    return portfolio


def _load(source: Any, overrides: Iterable[str], keep_inputs: bool) -> Portfolio:
    faults, reading = Faults(), None
    reader = ConfigReader(faults)
    with faults.collecting():
        reading = reader.read(source, overrides)
    if reading is None:
        faults.check()
    assert reading
    context = Context(validate(*reading, faults), faults)
    book = read_book(context) if context.checked.sound("as_of") else None
    if book:
        refuse_a_fits_other_sectors(context, book)
    base = resolve(context, book)
    if base is None:
        faults.check()
    assert base
    as_booked = base.portfolio
    with faults.collecting():
        base = with_positions(context, base)
    performing = performing_book(context, base.portfolio)
    refuse_losses_out_of_reach(context, performing)
    stresses = resolve_stresses(context, base, performing, reader)
    faults.check()
    tables = context.tables.values()
    notes = [*reader.notes, *(note for read in tables for note in read.table.notes)]
    provenance = Provenance(
        config=recorded(context.config),
        input_hashes=reader.hashes | {read.label: read.table.digest for read in tables},
        warnings=tuple(dict.fromkeys([*reader.warnings, *context.warnings])),
        adjustments=tuple(dict.fromkeys([*notes, *context.adjustments])),
        reconciliation=tuple(context.reconciliation),
        ead_reconciliation=ead_reconciliation(context, base.tags.book, as_booked, scaled=base.portfolio),
        source=None if isinstance(source, Mapping) else plain({"file": abspath(source), "overrides": overrides}),
    )
    gates = context.config.gates.resolved() if context.config.gates else Gates()
    inputs = keep(context.checked.tree, tables, reader) if keep_inputs else None
    return replace(performing, stresses=stresses, provenance=provenance, inputs=inputs, gates=gates)
