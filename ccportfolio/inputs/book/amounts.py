"""The columns that say what is owed and lost, and how likely: EAD, LGD, PD and an exposure's terms."""

from dataclasses import dataclass, replace

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import counted, quote, suggest
from ccportfolio.inputs.book.arrays import choose, constant, filled_laws
from ccportfolio.inputs.book.doubts import warn_of_odd_values
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.config.fields import percent_hint
from ccportfolio.inputs.ratings.printed import NOT_RATED
from ccportfolio.inputs.values.words import PERPETUAL_YEARS
from ccportfolio.model import Amortisation, Distributions, Family

_AMORTISATIONS = {kind.name.lower(): kind for kind in Amortisation}
_NO_SPREAD = 1e-9


@dataclass(frozen=True)
class Terms:
    """The columns of an exposure, for each row of a table."""

    ead: Distributions
    lgd: Distributions
    start: np.ndarray
    maturity: np.ndarray
    amortisation: np.ndarray
    rate: np.ndarray


def pays_coupons(sheet: Sheet) -> bool:
    """Whether every exposure's `rate` counts. Without migration only an annuity's does, and any other is a tag."""
    return getattr(sheet.context.config, "migration", None) is not None


def read_terms(sheet: Sheet) -> Terms:
    start, maturity = sheet.times("start", 0.0), sheet.times("maturity", np.inf)
    perpetual = sheet.worded("maturity")
    if perpetual.any():
        sheet.note(f"a perpetual exposure was read as maturing in {PERPETUAL_YEARS:g} years.")
    warn_of_odd_values(sheet, "maturity", choose(perpetual, constant(np.nan, len(sheet)), maturity))
    if sheet.has("start"):
        sheet.refuse_values(
            sheet.given("start") & (start > maturity),
            "start",
            lambda row: f"is after the maturity, {quote(sheet.cell('maturity', row))}. Correct one of them.",
        )
    amortisation = _amortisation(sheet)
    rate = constant(0, len(sheet))
    if amortisation.any():
        sheet.require("maturity", amortisation != Amortisation.BULLET, ", since the exposure amortises")
        # What has matured owes nothing, however it was repaid.
        amortisation = choose(maturity > 0, amortisation, constant(Amortisation.BULLET, len(sheet), np.int8))
    annuity = amortisation == Amortisation.ANNUITY
    if (paying := annuity | pays_coupons(sheet)).any():
        sheet.require("rate", annuity, ", since an annuity needs its interest rate")
        rate = choose(paying, _rates(sheet, paying, annuity), rate)
        refuse_outside(sheet, "rate", rate, -0.5, "a yearly rate")
    return Terms(read_ead(sheet), read_lgd(sheet), start, maturity, amortisation, rate)


def _rates(sheet: Sheet, paying: np.ndarray, annuity: np.ndarray) -> np.ndarray:
    """A floating rate takes the default. With none it is NaN, for the book's valuation to set from its rating."""
    rate = sheet.numbers("rate", 0.0)
    floating = sheet.worded("rate") & paying
    if not floating.any():
        return rate
    if np.isnan(level := sheet.default_number("rate")):
        unvalued = annuity | (sheet.key not in ("obligors", "exposures"))
        sheet.refuse_values(floating & unvalued, "rate", "does not say how much. Add defaults: {rate: ...} for that.")
    else:
        sheet.note(f"{counted(int(floating.sum()), 'floating rate')} took the default rate.")
    return np.where(floating, level, rate)


def _amortisation(sheet: Sheet) -> np.ndarray:
    labels = sheet.labels("amortisation")
    kinds = labels.spread([_AMORTISATIONS.get(name.casefold(), -1) for name in labels.names], 0, np.int8)
    sheet.refuse_values(
        kinds < 0,
        "amortisation",
        lambda row: f"is not a kind of amortisation. {suggest(sheet.cell('amortisation', row), _AMORTISATIONS)}",
    )
    return choose(kinds >= 0, kinds, constant(0, len(sheet), np.int8))


def refuse_outside(sheet: Sheet, name: str, values: np.ndarray, low: float, noun: str) -> None:
    """Refuse a fraction that is not between ``low`` and 1."""

    def problem(row: int) -> str:
        cell, outside = sheet.cell(name, row), f"is not {noun} between {low:g} and 1"
        if sheet.unit(name):
            return f"{outside}, when read in {sheet.unit(name)}. Correct it, or the column's `unit`."
        if values[row] < 0 or "%" in cell or not sheet.typed(name)[row]:
            return f"{outside}.{percent_hint(cell, values[row])}"
        unit = "bp" if name == "spread" or np.nanmax(values) > 100 else "percent"
        whole = f" If the whole column is in {unit}, add {sheet.with_key(name, 'unit', unit)}."
        return f"{outside}.{percent_hint(cell, values[row])}{whole}"

    sheet.refuse_values(outside := (values < low) | (values > 1), name, problem)
    if not outside.any():
        warn_of_odd_values(sheet, name, values)


def read_pds(sheet: Sheet, lgd: Distributions) -> np.ndarray:
    """Return each row's own one-year PD: from its cell, its spread or the default. NaN leaves it to the rating."""
    pd, typed = sheet.numbers("pd"), sheet.typed("pd")
    refuse_outside(sheet, "pd", pd, 0, "a probability")
    pd = choose(typed, pd, constant(np.nan, len(sheet)))
    if sheet.maps("spread") and (quoted := sheet.given("spread") & ~typed).any():
        spread, loss = np.where(quoted, sheet.numbers("spread"), np.nan), lgd.mean()
        refuse_outside(sheet, "spread", spread, 0, "a yearly spread")
        needs = "gives a PD only with a recovery below 1, or an lgd above 0, in the same row. Give one."
        sheet.refuse_values(quoted & (~gives_lgd(sheet) | (loss == 0)), "spread", needs)
        with np.errstate(all="ignore"):
            pd = np.where(quoted, -np.expm1(-spread / loss), pd)
        sheet.note("each spread gave the constant hazard spread / (1 - recovery). Such PDs are risk-neutral.")
    return pd


def with_default_pd(sheet: Sheet, pd: np.ndarray) -> np.ndarray:
    """Fill the rows that have neither a PD nor a rating. Without `ratings`, a rating is only a tag."""
    default = sheet.default_number("pd")
    if np.isnan(default):
        return pd
    ratings, rating = sheet.context.config.ratings, sheet.labels("rating")
    graded = [bool(ratings and (name in ratings.named or not NOT_RATED.fullmatch(name))) for name in rating.names]
    rated = rating.spread(graded, False, bool) & sheet.typed("rating")
    if ratings is None and sheet.typed("rating")[np.isnan(pd)].any():
        sheet.warn("with no `ratings` in the config, a rating is only a tag, and the default pd was used.")
    return choose(np.isnan(pd) & ~rated, constant(default, len(sheet)), pd)


def read_ead(sheet: Sheet) -> Distributions:
    ead = sheet.written_ead
    if sheet.floors:
        ead = replace(ead, a=np.where(ead.family == Family.FIXED, np.maximum(ead.a, 0), ead.a))
    bounded = (ead.family == Family.FIXED) | (ead.family == Family.UNIFORM)
    floor = f", or add {sheet.with_key('ead', 'negative', 'zero')}" * (not sheet.floors)
    sheet.refuse_values(
        bounded & (ead.a < 0), "ead", f"is negative. An EAD is 0 or more; write 0 for a credit balance{floor}."
    )
    sheet.refuse_values(
        ead.family == Family.BETA,
        "ead",
        "is a law for LGD. For EAD use lognormal, gamma, exponential, uniform or normal.",
    )
    with np.errstate(all="ignore"):
        huge = ~(np.maximum(ead.mean(), ead.b) <= limits.AMOUNT) & ~np.isnan(ead.a)
        if ead.family.any():
            huge |= ead.a < -limits.AMOUNT
    hint = " The parameters of lognormal are those of the logarithm." if ead.family.any() else ""
    sheet.refuse_values(huge, "ead", f"is above the limit of {limits.AMOUNT:g}.{hint}")
    return ead


def _has_recovery(sheet: Sheet) -> bool:
    """An unmapped `recovery` is a tag, unless nothing else could give the LGD."""
    config = sheet.context.config
    alone = "rating" in sheet.columns and not (config.schedules or (sheet.key == "obligors" and config.exposures))
    meant = sheet.maps("recovery") or not sheet.source("recovery")  # by `columns` or by `defaults`
    return sheet.has("recovery") and (meant or (alone and not sheet.has("lgd")))


def gives_lgd(sheet: Sheet) -> np.ndarray:
    return sheet.given("lgd") | sheet.given("recovery") if _has_recovery(sheet) else sheet.given("lgd")


def read_lgd(sheet: Sheet) -> Distributions:
    lgd = sheet.laws("lgd")
    refuse_outside(sheet, "lgd", choose(lgd.family == Family.FIXED, lgd.a, constant(0, len(sheet))), 0, "an LGD")
    if lgd.family.any():
        uniform = lgd.family == Family.UNIFORM
        sheet.refuse_values(uniform & ((lgd.a < 0) | (lgd.b > 1)), "lgd", "reaches outside 0 to 1. Use fractions.")
        narrow = (lgd.family == Family.BETA) & (np.maximum(lgd.a, lgd.b) > limits.AMOUNT)
        sheet.refuse_values(narrow, "lgd", f"has a parameter above {limits.AMOUNT:g}. Write its mean as a number.")
        sheet.refuse_values(lgd.family > Family.UNIFORM, "lgd", "is a law for EAD. For LGD use beta or uniform.")
    if _has_recovery(sheet) and (needed := sheet.given("recovery") & ~sheet.typed("lgd")).any():
        if sheet.has("lgd"):  # a cell of either column comes before a default of the other
            needed &= sheet.typed("recovery") | ~sheet.given("lgd")
        recovery = np.where(needed, sheet.numbers("recovery"), np.nan)
        refuse_outside(sheet, "recovery", recovery, 0, "a recovery rate")
        lgd = filled_laws(Distributions.fixed(np.round(1 - recovery, 15)), lgd)
        sheet.note("each LGD is 1 - recovery" + ", where the row has no lgd" * bool(sheet.source("lgd")) + ".")
    elif sheet.maps("recovery") and sheet.typed("recovery").any():
        sheet.warn("every row with a recovery has an lgd too, which wins. To use it, add columns: {lgd: null}.")
    return _with_spread(sheet, lgd) if sheet.has("lgd_sd") else lgd


def _with_spread(sheet: Sheet, lgd: Distributions) -> Distributions:
    """Turn a mean m and a standard deviation s into beta(m c, (1 - m) c), where c = m (1 - m) / s² - 1."""
    sd, mean = sheet.numbers("lgd_sd", 0.0), lgd.a
    refuse_outside(sheet, "lgd_sd", sd, 0, "a standard deviation")
    plain = (lgd.family == Family.FIXED) & gives_lgd(sheet)
    sheet.refuse_values(
        sheet.typed("lgd_sd") & (sd > 0) & ~plain, "lgd_sd", "needs a number as the lgd of the same row. Give both."
    )
    random = plain & (sd > _NO_SPREAD) & (sd <= 1)
    if certain := int((random & ((mean == 0) | (mean == 1))).sum()):
        sheet.note(f"an LGD of 0 or 1 has no spread, so the lgd_sd of {counted(certain, 'row')} is unused.")
    random &= (mean > 0) & (mean < 1)
    with np.errstate(all="ignore"):
        size = mean * (1 - mean) / sd**2 - 1
        a, b = mean * size, (1 - mean) * size
    sheet.refuse_values(
        random & (size <= 1e-9),
        "lgd_sd",
        lambda row: (
            f"is too large for an LGD with mean {mean[row]:g}, whose standard deviation is below "
            f"{np.sqrt(mean[row] * (1 - mean[row])):.4g}. Lower it, or write 0."
        ),
    )
    beta = constant(Family.BETA, len(sheet), np.int8)
    return Distributions(choose(random, beta, lgd.family), choose(random, a, lgd.a), choose(random, b, lgd.b))
