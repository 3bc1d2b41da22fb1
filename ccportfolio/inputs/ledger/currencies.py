"""The `fx` section: each exposure's currency, and its rate."""

import numpy as np
import pyarrow as pa

from ccportfolio import limits
from ccportfolio.errors import quote
from ccportfolio.inputs.book.arrays import Labels, constant
from ccportfolio.inputs.config.ledger import FxSettings
from ccportfolio.inputs.config.merge import Assigned
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ledger.cells import Cells
from ccportfolio.inputs.side_tables import SideTable

# One unit of any of the second has long been worth far less than one of the first, so a rate above 1 is upside down.
_LARGE_UNITS = ("EUR", "USD", "GBP", "CHF")
_SMALL_UNITS = ("JPY", "CNY", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "INR", "HKD", "KRW", "ZAR", "BRL", "MXN")


def read_currencies(cells: Cells, spec: FxSettings) -> tuple[pa.Array, np.ndarray]:
    """Return each exposure's currency, and the book's currency for one unit of it."""
    context = cells.context
    own = context.config.currency
    rates = fx_rates(context, spec)
    if not cells.sheets_with(spec.column, "fx", "column"):
        context.warnings.append(f"there is no column {quote(spec.column)}, so all amounts are in the book's currency.")
        return pa.repeat(own, cells.size), constant(1, cells.size)

    labels = cells.labels(spec.column, "fx", "column").in_use()
    if not own and any(name not in rates for name in labels.names) and 1 not in rates.values():
        raise context.error(["fx"], "it needs the book's own currency. Add currency: EUR, or whichever it is.")
    rate = cells.values_of(spec.column, labels, rates, constant(True, cells.size, bool), "fx", "rates")
    if not cells.of_deals:
        _warn_of_doubtful_rates(context, spec, {name: rates[name] for name in labels.names})
    return pa.array(labels.names, pa.string()).take(np.ascontiguousarray(labels.codes)), rate


def fx_rates(context: Context, spec: FxSettings) -> dict[str, float]:
    table = spec.table
    rates = _rate_table(context, table) if table else {}
    rates |= {str(currency): rate for currency, rate in spec.by_currency.items()}
    own = context.config.currency
    if own and rates.setdefault(own, 1.0) != 1:
        raise context.error(
            ["fx", "rates"],
            f"{quote(own)} is the book's currency, but has the rate {rates[own]:g}. "
            f"Give each rate as the {own} that one unit buys.",
        )
    for currency, rate in rates.items():
        if not 1 / limits.FX_RATE <= rate <= limits.FX_RATE:
            raise context.error(["fx", "rates"], f"the rate of {quote(currency)}, {rate:g}, is no exchange rate.")
    return rates


def _rate_table(context: Context, spec: BookTable) -> dict[str, float]:
    table = SideTable(context, "fx.rates", spec, ("currency", "rate"), labelled=True)
    currencies = table.text("currency")
    rates = table.numbers("rate")
    table.refuse(~(rates > 0), "rate", "is not a rate above 0.")
    table.refuse_repeats(Labels.of(currencies).codes, "currency")
    return dict(zip(currencies.to_pylist(), rates.tolist(), strict=True))


def _warn_of_doubtful_rates(context: Context, spec: FxSettings, in_use: dict[str, float]) -> None:
    own = context.config.currency
    for currency, rate in in_use.items():
        too_high = own in _LARGE_UNITS and currency in _SMALL_UNITS and rate > 1
        too_low = own in _SMALL_UNITS and currency in _LARGE_UNITS and rate < 1
        if too_high or too_low:
            context.warnings.append(
                f"One {currency} counts as {rate:g} {own}, which looks upside down. "
                f"Give each rate as the {own} that one unit buys: here perhaps {1 / rate:.6g}."
            )
    for currency in spec.by_currency:
        if isinstance(currency, Assigned) and currency not in in_use:
            context.warnings.append(f"The rate of {quote(currency)} was set, but no exposure is in that currency.")
