"""The `migration` section: the transition matrix, and what an exposure is worth in each rating."""

from dataclasses import replace
from typing import Any

import numpy as np

from ccportfolio.errors import Faults, counted, quote
from ccportfolio.inputs.book.arrays import constant, repeats
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.fields import number
from ccportfolio.inputs.config.sources import BookTable, FileSettings
from ccportfolio.inputs.config.valuation import MigrationSettings, RateFile
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.discounting import refuse_runaway_rate
from ccportfolio.inputs.floating import with_floating_coupons
from ccportfolio.inputs.frequency import read_frequency
from ccportfolio.inputs.matrices import Labelled
from ccportfolio.inputs.ratings.curves import in_time_order
from ccportfolio.inputs.ratings.notches import lowest_grade
from ccportfolio.inputs.ratings.printed import read_transitions
from ccportfolio.inputs.ratings.tenors import YEAR_NUMBER, read_by_tenor
from ccportfolio.inputs.ratings.transitions import read_chain
from ccportfolio.inputs.side_tables import SideTable, refuse_exposures, refuse_obligors
from ccportfolio.inputs.values import parse_time
from ccportfolio.model import Discount, Ledger, Migration, Portfolio
from ccportfolio.model.balances import ead_today, final_dates, mean_lgd
from ccportfolio.model.calendar import is_whole_periods
from ccportfolio.model.flows import CashFlows
from ccportfolio.model.ledger import drawn_only
from ccportfolio.model.valuation import current_states, forward_rates, live_at, unchanged_values

_LOWEST_RATE = -0.5
_UNITS = {"percent": 100, "bp": 10_000}
_HIGHEST_FOR_THE_BEST = {"spread": 0.08, "curve": 0.25}


def with_migration(context: Context, spec: MigrationSettings, portfolio: Portfolio, tags: Tags) -> Portfolio:
    """Give the portfolio its migration, and its exposures their payments a year."""
    migration, default = _transitions(context, portfolio)
    migration = replace(migration, recovery_on=spec.recovery_on or "par", own_pd_migrates=spec.own_pd == "migrate")
    portfolio = replace(portfolio, migration=migration)
    migrates = current_states(portfolio) >= 0
    _note_those_that_only_default(context, portfolio, migrates)
    valued = migrates[portfolio.exposures.obligor]
    faults = Faults()
    with faults.collecting():
        frequency = read_frequency(context, portfolio, tags, valued, coupons=spec.values is None)
        portfolio = replace(portfolio, exposures=replace(portfolio.exposures, frequency=frequency))
    if spec.values is not None:
        faults.check()
        values = _values(context, spec.values, portfolio, default, tags)
        return with_floating_coupons(context, replace(portfolio, migration=replace(migration, values=values)))
    key = "spreads" if spec.spreads is not None else "curves"
    with faults.collecting():
        rates = _rates(context, getattr(spec, key), ("migration", key), migration.states)
        migration = replace(migration, rates=rates, over_discount=key == "spreads")
    with faults.collecting():
        remedy = "has no maturity, which its value depends on. Give it one, or add defaults: {maturity: ...}."
        refuse_exposures(context.place("migration"), tags, valued & np.isinf(final_dates(portfolio)), remedy)
    faults.check()
    last = final_dates(portfolio)[valued].max(initial=0)
    if migration.over_discount:
        _check_forward_rates(context, portfolio, last)
    refuse_runaway_rate(context, ("migration", key), min(min(curve.rates) for curve in migration.rates), last)
    if valued.any() and not portfolio.exposures.rate[valued].any():
        context.warnings.append("No exposure has a rate, so all are valued as paying no interest. Add a rate column.")
    elif free := int((valued & (portfolio.exposures.rate == 0)).sum()):
        context.adjustments.append(f"No interest is paid on {counted(free, 'exposure')} whose rate is empty or 0.")
    return with_floating_coupons(context, replace(portfolio, migration=migration))


def warn_of_gains_on_default(context: Context, portfolio: Portfolio) -> None:
    """A recovery on par can exceed the value of a bond that stands far below par."""
    assert portfolio.migration
    if portfolio.migration.recovery_on == "lower":
        return
    cash_flows = CashFlows(portfolio)
    for index, horizon in enumerate(portfolio.horizons):
        lgd = mean_lgd(portfolio, horizon)
        recovered = (1 - lgd) * cash_flows.owed(live_at(portfolio, horizon), horizon)
        worth = unchanged_values(portfolio, index)
        gain = np.where((recovered > 0) & ~np.isclose(recovered, worth, 1e-9, 0), recovered - worth, 0)
        if (gain > 0).any():
            row = int(gain.argmax())
            context.warnings.append(
                f"A default is a gain on {counted(int((gain > 0).sum()), 'exposure')}: "
                f"{quote(portfolio.exposure_ids[row])} is worth {worth[row]:,.6g} at its rating, and "
                f"{recovered[row]:,.6g} in default. To recover a share of the lower of EAD and value, give migration "
                "`recovery_on: lower`."
            )
            return


def refuse_replaced_states(context: Context, portfolio: Portfolio, tags: Tags) -> None:
    """Refuse a rating whose PD does not come from the matrix that moves it."""
    assert portfolio.migration
    named = context.config.ratings.named if context.config.ratings else {}
    state = current_states(portfolio)
    for index, name in enumerate(portfolio.migration.states):
        if name in named:
            problem = (
                "has this rating, whose own entry replaces the PD in the transition matrix. Under migration both must "
                "come from the matrix: change its row and remove the entry, or use pd_multiplier in a stress."
            )
            first = np.arange(len(state)) == (state == index).argmax()
            refuse_obligors(context.place("ratings", name), tags, first & (state == index), problem)


def _transitions(context: Context, portfolio: Portfolio) -> tuple[Migration, str]:
    """Return the moves between ratings, with no values yet, and the name of the default state."""
    spec = context.config.ratings
    if spec is None or spec.transitions is None:
        raise context.error(["migration"], "it needs a transition matrix. Add ratings: {transitions: FILE}.")
    table = read_transitions(context, spec)
    (*states, default), matrix = read_chain(context, spec, table)
    _check_order(context, table, states, matrix)
    written = "1y" if spec.period is None else spec.period
    period = context.time(written, "ratings", "period")
    faults = Faults()
    for index, horizon in enumerate(context.config.horizons):
        years = context.time(horizon, "horizons", index)
        if not is_whole_periods(years, period, portfolio.as_of):
            faults.add(
                context.place("horizons", index),
                f"{quote(horizon)} is {years / period:.6g} periods of the transition matrix, whose period is "
                f"{written}. Under migration it must be a whole number: change it, or give the matrix of a shorter "
                "period.",
            )
    faults.check()
    return Migration(tuple(states), matrix, period), default


def _check_order(context: Context, table: Labelled, states: list[str], matrix: np.ndarray) -> None:
    """A measured matrix may have neighbours' PDs a little out of order. One sorted by name has them far out."""
    remedy = "Under migration, list the ratings best first."
    if matrix[0, -1] > matrix[-2, -1]:
        raise table.error(
            f"{quote(states[0])} comes first but defaults more often than {quote(states[-1])}, which comes last. "
            + remedy
        )
    pds = np.linalg.matrix_power(matrix, 5)[:-1, -1]  # the best ratings default only after a downgrade
    for first, later in np.argwhere(np.triu(pds[:, None] > 2 * pds + 1e-3))[:1]:
        problem = f"{quote(states[first])} comes before {quote(states[later])} but defaults far more often. {remedy}"
        if states == sorted(states, key=str.casefold):
            raise table.error(f"the ratings are in alphabetical order, and {problem}")
        context.warnings.append(f"{table.where}: {problem}")


def _note_those_that_only_default(context: Context, portfolio: Portfolio, migrates: np.ndarray) -> None:
    obligors = portfolio.obligors
    own = ~np.isnan(obligors.pd)
    stuck = ~migrates & ~portfolio.in_default
    assert portfolio.migration
    in_matrix = np.array([*(name in portfolio.migration.states for name in portfolio.ratings), False])
    for rows, cause in ((stuck & own, "an own pd"), (stuck & ~own, "a rating outside the transition matrix")):
        if rows.any():
            rated = in_matrix[obligors.rating[rows]].any()
            context.warnings.append(
                f"{counted(int(obligors.count[rows].sum()), 'obligor')} with {cause}, such as "
                f"{quote(obligors.id[rows.argmax()])}, can default but cannot migrate."
                + " To move those with a rating by its row, give migration `own_pd: migrate`."
                * bool(rated)
            )


def _rates(context: Context, spec: Any, path: tuple[str, str], states: tuple[str, ...]) -> tuple[Discount, ...]:
    """Return each state's spreads or zero rates by tenor."""
    if isinstance(spec, dict) and not any(isinstance(item, dict | list) for item in spec.values()):
        faults, curves = Faults(), {}
        for name, rate in spec.items():
            with faults.collecting(context.place(*path, name)):
                if rate is not None:
                    curves[str(name)] = Discount(rates=(number(_LOWEST_RATE, 1)(rate),))
        faults.check()
    else:
        curves = _rate_table(context, spec, path)
    noun = path[1][:-1]
    ours = lowest_grade(name for name in states if name not in curves)
    theirs = lowest_grade(name for name in curves if name not in states)
    if ours and theirs:
        context.adjustments.append(f"The {noun} of {quote(theirs)} was taken as that of {quote(ours)}.")
        curves[ours] = curves.pop(theirs)
    spare = [name for name in curves if name not in states]
    if missing := [name for name in states if name not in curves]:
        remedy = f"It has {listed(spare)} instead." if spare else "Every rating that an obligor can move to needs one."
        raise context.error(path, f"there is no {noun} for the rating {listed(missing)}. {remedy}")
    if spare:
        context.warnings.append(f"The {noun} of {listed(spare)} is unused: only {listed(states, 30)} need one.")
    tenors = np.unique(np.concatenate([curves[name].times for name in states]))
    rates = np.array([curves[name].zero_rates(tenors) for name in states])
    if rates[0].max() > _HIGHEST_FOR_THE_BEST[noun]:
        context.warnings.append(
            f"The {noun} of the best rating, {quote(states[0])}, is at {rates[0].max():.0%}, which is unusual. If the "
            "rates are in percent, write them with a percent sign, or give their table `unit: percent`."
        )
    for state, tenor in np.argwhere(np.diff(rates, axis=0) < -1e-12)[:1]:
        context.warnings.append(
            f"{quote(states[state])} is a better rating than {quote(states[state + 1])} but is worth less: its "
            f"{noun} is at {rates[state, tenor]:.2%} against {rates[state + 1, tenor]:.2%}"
            + f" at {tenors[tenor]:g}y" * (len(tenors) > 1)
            + ", so that downgrade is a gain."
        )
    return tuple(curves[name] for name in states)


def _rate_table(context: Context, spec: Any, path: tuple[str, str]) -> dict[str, Discount]:
    table = read_by_tenor(context, spec, path, FileSettings())
    if not (table.rows and table.columns):
        raise table.error("it needs a rating for each row and a tenor for each column, as in {BB: {1y: 3%, 5y: 4%}}.")
    unit = spec.unit if isinstance(spec, RateFile) else None
    rates = np.where(table.percent, table.values, table.values / _UNITS.get(unit or "", 1))
    remedy = (
        "" if unit in _UNITS else " If the table is in percent or bp, write {file: ..., unit: percent} or unit: bp."
    )
    table.refuse((rates < _LOWEST_RATE) | (rates > 1), lambda i, j: f"{table.values[i, j]:g} is not a rate.{remedy}")
    faults, tenors = Faults(), [(0.0, "", 0)]  # one column holds for all tenors, whatever it is called
    if len(table.columns) > 1:
        tenors = []
        for column, label in enumerate(table.columns):
            with faults.collecting(f"{table.where}, the header of column {quote(label)}"):
                year = YEAR_NUMBER.fullmatch(label)
                tenors.append((parse_time(year[1] if year else label), label, column))
    faults.check()
    tenors = in_time_order(context, table.where, tenors)
    curves = {}
    for name, row in zip(table.rows, rates, strict=True):
        if found := [(time, float(row[column])) for time, _, column in tenors if not np.isnan(row[column])]:
            times, points = zip(*found, strict=True)
            curves[name] = Discount(times, points)
    if gaps := int(np.isnan(rates[[name in curves for name in table.rows]]).sum()):
        context.adjustments.append(f"{table.where}: {counted(gaps, 'empty cell')} followed the rating's other tenors.")
    return curves


def _check_forward_rates(context: Context, portfolio: Portfolio, last: float) -> None:
    for horizon in (0, *portfolio.horizons):
        times = np.r_[np.linspace(horizon, last, 200), portfolio.discount.times]
        with np.errstate(all="ignore"):
            rates = forward_rates(portfolio.discount, horizon, times[(times > horizon) & (times <= last)] - horizon)
        if not ((rates > _LOWEST_RATE) & np.isfinite(rates)).all():
            raise context.error(
                ["discount"], f"it gives no usable forward rates up to {last:g} years. Check its rates."
            )


def _values(context: Context, spec: BookTable, portfolio: Portfolio, default: str, tags: Tags) -> np.ndarray:
    """Return the user's own values as [horizon, exposure, state]."""
    assert portfolio.migration
    states, horizons, ids = portfolio.migration.states, np.array(portfolio.horizons), portfolio.exposure_ids
    table = SideTable(context, "migration.values", spec, ("exposure", *states), labelled=True)
    if table.has(default):
        context.adjustments.append(
            f"{table.name}: the column {quote(default)} is unused. In default an exposure is worth EAD × (1 - LGD)."
        )
    if not table.has("horizon") and len(horizons) > 1:
        raise context.error(
            ["migration", "values"],
            f"a value holds at one horizon, and there are {len(horizons)}. Add a column horizon, with a row for each.",
        )
    shared = np.zeros(len(ids), bool)
    shared[repeats(ids)[0]] = True
    refuse_exposures(table.name, tags, shared, "has the id of another. Give each its own.")
    exposure = table.references("exposure", ids)
    times = table.times("horizon") if table.has("horizon") else constant(horizons[0], len(exposure))
    columns = np.column_stack([table.numbers(name, needed=False) for name in states])
    values = np.zeros((len(horizons), len(ids), len(states)))
    for index, horizon in enumerate(horizons):
        live = live_at(portfolio, horizon)
        used = (exposure >= 0) & live[exposure] & (np.abs(times - horizon) < 1e-9)
        table.refuse_repeats(np.where(used, exposure, -1 - np.arange(len(used))), "exposure")
        for name, column in zip(states, columns.T, strict=True):
            table.refuse(used & np.isnan(column), name, "is empty. Give a value for every end rating.")
        values[index, exposure[used]] = columns[used]
        live[exposure[used]] = False
        refuse_exposures(table.name, tags, live, f"has no row for the horizon of {horizon:g}y. Add one.")
    if portfolio.ledger:
        values = _with_the_ledger(portfolio, portfolio.ledger, values)
    _warn_of_odd_values(context, table.name, portfolio, values)
    return values


def _with_the_ledger(portfolio: Portfolio, ledger: Ledger, values: np.ndarray) -> np.ndarray:
    """The values are of what is drawn, in each exposure's currency. The rest of the EAD is worth par."""
    values = values * ledger.columns.fx_rate[:, None]
    whole = CashFlows(portfolio)
    drawn = CashFlows(drawn_only(portfolio))
    for index, horizon in enumerate(portfolio.horizons):
        live = live_at(portfolio, horizon)
        values[index] += (whole.owed(live, horizon) - drawn.owed(live, horizon))[:, None]
    return values


def _warn_of_odd_values(context: Context, name: str, portfolio: Portfolio, values: np.ndarray) -> None:
    assert portfolio.migration
    states, ids = portfolio.migration.states, portfolio.exposure_ids
    rises = (np.diff(values, axis=2) > 1e-9 * np.abs(values[..., 1:])).any(axis=0)
    for row, state in np.argwhere(rises)[:1]:
        context.warnings.append(
            f"{name}: for {counted(int(rises.any(axis=1).sum()), 'exposure')} a better rating is worth less, as "
            f"{quote(states[state])} is than {quote(states[state + 1])} for {quote(ids[row])}. Check the columns."
        )
    best, ead = values[0, :, 0], ead_today(portfolio)
    priced = (best > 0) & (ead > 0)
    if not priced.any():
        return
    remedy = "They must be amounts in the EAD's unit, not prices for each 100 of face value."
    if not 0.1 < (ratio := np.median(best[priced] / ead[priced])) < 10:
        context.warnings.append(f"{name}: the values are typically {ratio:.3g} times the EAD. {remedy}")
    elif np.ptp(np.log(ead[priced])) > max(np.log(2), 3 * np.ptp(np.log(best[priced]))):
        context.warnings.append(f"{name}: the values are nearly equal, though the EADs are not. {remedy}")
