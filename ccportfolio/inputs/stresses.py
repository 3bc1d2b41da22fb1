"""Each stress as a portfolio of its own, which shares with the base every column that it leaves alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.errors import Faults, InputError, counted, quote, suggest
from ccportfolio.inputs.book.arrays import Labels, slim
from ccportfolio.inputs.book.reader import read_book
from ccportfolio.inputs.book.tags import NO_LABEL, Tag, Tags
from ccportfolio.inputs.conditions import read_conditions
from ccportfolio.inputs.config.merge import split_path
from ccportfolio.inputs.config.pd_paths import PathTable
from ccportfolio.inputs.config.reader import ConfigReader
from ccportfolio.inputs.config.schema import CHANGES, StressSettings
from ccportfolio.inputs.config.tree import Text, located
from ccportfolio.inputs.config.validate import plain, validate
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.dependence.latent import Blocks, scaled_matrix
from ccportfolio.inputs.ledger.defaulted import performing_stress
from ccportfolio.inputs.pd_paths import read_pd_path
from ccportfolio.inputs.positions import with_positions
from ccportfolio.inputs.resolver import Resolved, check_model, resolve
from ccportfolio.inputs.tables.grid import fold
from ccportfolio.model import (
    Distributions,
    Exposures,
    Factors,
    Ledger,
    LedgerColumns,
    Obligors,
    Portfolio,
    Segmentation,
    Steps,
    Stress,
)
from ccportfolio.model.balances import ead_today
from ccportfolio.model.changes import (
    Change,
    Changed,
    Replace,
    ScaleAmounts,
    ScaleCollateral,
    ScalePds,
    SetDependence,
    SetRatings,
    apply_changes,
)
from ccportfolio.model.warning_codes import concerning

# What makes a stress comparable with the base:
_FIXED = ("horizons", "risk", "capital", "simulation", "stresses", "deals", "defaulted", "returns", "limits")
# How the tables are read depends on most other keys: `ratings` settles conflicts, and `basel` gives a column its unit.
_UNREAD_BY_THE_BOOK = {"copula", "correlation", "discount", "lgd_model", "name", "description"}
_LIKELY_A_PERCENTAGE = 10  # no scenario makes collateral worth so many times more
_TABLES = (Portfolio, Obligors, Exposures, Steps, Distributions, Segmentation, Ledger, LedgerColumns)


def resolve_stresses(
    context: Context, base: Resolved, performing: Portfolio, reader: ConfigReader
) -> tuple[Stress, ...]:
    """``base`` has all the book's rows, and ``performing`` those that are simulated."""
    stresses: dict[str, Stress] = {}
    for index, spec in enumerate(context.config.stresses):
        where = context.place("stresses", index)
        if spec.name in (earlier.name for earlier in context.config.stresses[:index]):
            context.faults.add(where, f"two stresses are named {quote(spec.name)}. Give each its own name.")
            continue
        own = Context(context.checked, Faults(), context.tables, f"stresses[{index}].")
        with context.faults.collecting():
            resolved = _with_settings(own, base, reader, index) if spec.set else base
            changed = _changed(own, resolved, index)
            portfolio, scope = performing_stress(changed, performing)
            if performing.defaulted:
                portfolio = _shared(portfolio, performing)
            given = partial(context.place, "stresses", index, "given")
            conditions = read_conditions(portfolio, spec.conditions, given) if spec.conditions else ()
            stresses[spec.name] = Stress(
                name=spec.name,
                portfolio=portfolio,
                description=spec.description or _describe(spec),
                given=conditions,
                scope=scope,
            )
        for said, new in ((context.warnings, own.warnings), (context.adjustments, own.adjustments)):
            label = f"Stress {quote(spec.name)}"
            said.extend([concerning("stress", label, sentence) for sentence in new if sentence not in said])
    return tuple(stresses.values())


def _with_settings(context: Context, base: Resolved, reader: ConfigReader, index: int) -> Resolved:
    """Load the config again with the stress's `set`, which becomes the config of ``context``."""
    before = context.checked
    spec, tree = before.config.stresses[index], before.tree
    for key, value in before.tree["stresses"][index]["set"].items():
        where = before.place("stresses", index, "set", key)
        with located(where):
            section = split_path(key)[0]
        origin = key.origin if isinstance(key, Text) else before.origin
        tree = reader.changed(tree, key, value, origin, where)
        for name in _FIXED:
            if section == name or tree.get(name) is not before.tree.get(name):
                raise InputError(
                    f"{where}: a stress cannot set {name}, which it shares with the base. Use another run."
                )
    with located(f"stress {quote(spec.name)}"):
        context.checked = validate(tree, before.origin, context.faults)
        context.faults.check()
        changed = {key for key in (*tree, *before.tree) if tree.get(key) is not before.tree.get(key)}
        book = base.tags.book if changed <= _UNREAD_BY_THE_BOOK else read_book(context)
        resolved = resolve(context, book, base.portfolio)
        context.faults.check()
        assert resolved
        resolved = with_positions(context, resolved)
        if resolved.portfolio.horizons != base.portfolio.horizons:
            raise InputError("its as_of moves the horizons, which it shares with the base. Give them as terms: 1y.")
    return replace(resolved, portfolio=_shared(resolved.portfolio, base.portfolio))


def _shared(new: Any, old: Any) -> Any:
    """Return ``new``, with the base's own object for each part that equals it. That saves memory and work."""
    if new is old or type(new) is not type(old):
        return new
    if isinstance(new, np.ndarray):
        return old if np.array_equal(new, old, equal_nan=True) else new
    if isinstance(new, pa.Array):
        return old if new.equals(old) else new
    if isinstance(new, dict) and list(new) == list(old):
        parts = {key: _shared(new[key], old[key]) for key in new}
        return old if all(parts[key] is old[key] for key in parts) else parts
    if isinstance(new, _TABLES):
        parts = _shared(vars(new), vars(old))
        return old if parts is vars(old) else replace(new, **parts)
    if isinstance(new, tuple) and all(isinstance(label, str) for label in new) and new == old:
        return old
    return new


def _row_changes(context: Context, resolved: Resolved, index: int, place: Callable[..., str]) -> Iterator[Change]:
    """Yield the changes to the PDs and amounts of the rows that `where` selects."""
    spec = context.config.stresses[index]
    if not spec.given(*CHANGES):
        return
    obligors, exposures = _selection(context, resolved.tags, spec.where, place)
    if context.config.defaulted is not None and resolved.portfolio.in_default[obligors].all():
        context.warnings.append(
            "its `where` selects only obligors in default. Those that `defaulted` sets apart are not stressed."
        )
    if spec.collateral_multiplier is not None:
        ledger = resolved.portfolio.ledger
        if ledger is None or not ledger.columns.collateral[exposures].any():
            remedy = "Change `where`, or remove it." if context.config.collateral else "Add the key `collateral`."
            raise InputError(f"{place('collateral_multiplier')}: no exposure that it applies to has any. {remedy}")
        if spec.collateral_multiplier >= _LIKELY_A_PERCENTAGE:
            context.warnings.append(
                f"it makes collateral worth {spec.collateral_multiplier:g} times as much. "
                f"If that is a percentage, write {spec.collateral_multiplier:g}%."
            )
        yield ScaleCollateral(spec.collateral_multiplier, exposures)
    if spec.pd_multiplier is not None:
        yield ScalePds(spec.pd_multiplier, obligors)
    if spec.pd_path is not None:
        yield read_pd_path(context, index, resolved.tags, obligors, resolved.portfolio.horizons)
    if spec.downgrade is not None:
        with located(place("downgrade")):
            ratings = _downgraded(context, resolved.portfolio, obligors, spec.downgrade)
        yield SetRatings(ratings)
    if keys := spec.given("ead_multiplier", "lgd_multiplier", "lgd_add"):
        yield ScaleAmounts(exposures=exposures, **{key: getattr(spec, key) for key in keys})


def _scaled_correlations(context: Context, where: str, portfolio: Portfolio, multiplier: float) -> Change:
    if portfolio.factors:
        factors = _scaled_r2(where, portfolio, portfolio.factors, multiplier)
        return SetDependence(replace(portfolio, factors=factors))
    blocks = Blocks(portfolio.sectors, portfolio.sector_sizes)
    correlation = scaled_matrix(context, where, portfolio.correlation, blocks, multiplier)
    return SetDependence(replace(portfolio, correlation=correlation))


def _changed(context: Context, resolved: Resolved, index: int) -> Changed:
    spec = context.config.stresses[index]
    place = partial(context.place, "stresses", index)
    portfolio = replace(resolved.portfolio, deals=None)
    changes: list[Change] = [Replace(portfolio)] if spec.set else []
    changes += _row_changes(context, resolved, index, place)
    if spec.correlation_multiplier is not None:
        where = place("correlation_multiplier")
        changes.append(_scaled_correlations(context, where, portfolio, spec.correlation_multiplier))
    changed = apply_changes(portfolio, changes)
    with located(f"stress {quote(spec.name)}"):
        check_model(context, changed.portfolio, resolved.tags)
    return changed


def _scaled_r2(where: str, portfolio: Portfolio, factors: Factors, multiplier: float) -> Factors:
    """Scale each R², and so the correlation sqrt(r2_i r2_j) c_ij of any two obligors."""
    row = int(factors.r2.argmax())
    if (highest := factors.r2[row]) * multiplier > 1 + 1e-12:
        raise InputError(
            f"{where}: {multiplier:g} would make the R² of {quote(portfolio.obligors.id[row])} "
            f"{highest * multiplier:.3g}. Use a multiplier below {1 / highest:.3g}."
        )
    return replace(factors, r2=slim(np.minimum(factors.r2 * multiplier, 1)))


def _selection(
    context: Context, tags: Tags, where: dict[str, list[str]], place: Callable[..., str]
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the obligors and the exposures that meet every condition. An obligor meets one if any exposure does."""
    owner, faults = tags.book.loans.obligor, Faults()
    names, loans = np.ones(len(tags.book.ids), bool), np.ones(len(owner), bool)
    by_exposure = False
    counterparties = slice(tags.book.borrowers, None)
    for column, values in where.items():
        with faults.collecting(place("where", column)):
            tag = tags.find(column)
            if fold(column) == "id" and set(values).isdisjoint(tag.labels.names):
                tag = tags.find("exposure")
            matched = _matches(context, tag, column, values, tags.defined(column))
            names, loans = (names & matched, loans) if tag.of_obligors else (names, loans & matched)
            by_exposure |= not tag.of_obligors
            if tag.of_counterparties is not None:
                theirs = Labels(tag.labels.names, tag.of_counterparties)
                names[counterparties] &= theirs.spread(
                    [name in values for name in theirs.names], NO_LABEL in values, bool
                )
            elif not tag.of_obligors:
                names[counterparties] = False
    faults.check()
    loans &= names[owner]
    may_protect = bool(context.config.given("guarantees", "hedges"))  # an obligor may then matter with no exposure
    if not (loans.any() or names[counterparties].any() or (names.any() and may_protect and not by_exposure)):
        raise InputError(f"{place('where')}: it matches no exposure. Loosen it, or remove the stress.")
    if by_exposure:
        names[: tags.book.borrowers] = np.bincount(owner[loans], minlength=tags.book.borrowers) > 0
    return names, loans


def _matches(context: Context, tag: Tag, column: str, values: list[str], defined: Sequence[str] | None) -> np.ndarray:
    labels, wanted = tag.labels, set(values)
    known = {*labels.names, *(defined or ()), NO_LABEL}
    if absent := [value for value in values if value not in known]:
        problem = f"no {column} is {listed(absent)}. {suggest(absent[0], defined or labels.names)}"
        if defined or len(absent) == len(values):
            raise InputError(f"it matches nothing: {problem}" if len(absent) == len(values) else problem)
        context.warnings.append(problem)
    return labels.spread([name in wanted for name in labels.names], NO_LABEL in wanted, bool)


def _downgraded(context: Context, portfolio: Portfolio, selected: np.ndarray, notches: int) -> np.ndarray:
    """Move ratings along those that are not default, in the config's order."""
    names, curves, obligors = list(portfolio.ratings), list(portfolio.ratings.values()), portfolio.obligors
    alive = np.array([index for index, curve in enumerate(curves) if not curve.in_default], int)
    if portfolio.migration:  # no other rating has a value
        alive = alive[[names[index] in portfolio.migration.states for index in alive]]
    moved = np.append(np.arange(len(curves)), -1).astype(np.int32)
    moved[alive] = alive[np.clip(np.arange(len(alive)) + notches, 0, len(alive) - 1)]
    own = selected & ~np.isnan(obligors.pd)
    if (own == selected).all():
        raise InputError("every obligor that it applies to has its own pd, which wins. Use pd_multiplier.")
    own &= ~portfolio.in_default  # no stress reaches them
    if own.any():
        passed = counted(int(obligors.count[own].sum()), "obligor")
        ead = np.bincount(portfolio.exposures.obligor, ead_today(portfolio), len(own)) * obligors.count
        share = f" ({ead[own].sum() / ead.sum():.1%} of the book)" if ead.any() else ""
        context.warnings.append(
            f"an own pd wins over a rating, so the downgrade passes over {passed}, with an EAD of "
            f"{ead[own].sum():,.{0 if ead[own].sum() >= 100 else 2}f}{share}. Use pd_multiplier to reach them."
        )
    risk = [curves[index].hazard(portfolio.horizons[-1]) for index in alive]
    for step in np.flatnonzero(np.diff(risk) < 0)[:1]:
        context.warnings.append(
            f"{quote(names[alive[step + 1]])} comes after {quote(names[alive[step]])} but has a lower PD, "
            "so a downgrade improves it. List the ratings best first."
        )
    return slim(np.where(selected & np.isnan(obligors.pd), moved[obligors.rating], obligors.rating))


def _describe(spec: StressSettings) -> str:
    """Return a phrase such as "PD × 3, LGD +10 points where sector is energy"."""
    notches = spec.downgrade or 0
    phrases = {
        "pd_multiplier": "PD × {:g}",
        "downgrade": f"ratings {'down' if notches >= 0 else 'up'} {abs(notches)} notch{'es' * (abs(notches) != 1)}",
        "lgd_multiplier": "LGD × {:g}",
        "lgd_add": f"LGD {100 * (spec.lgd_add or 0):+g} points",
        "ead_multiplier": "EAD × {:g}",
        "collateral_multiplier": "collateral × {:g}",
    }
    changes = ", ".join(
        _describe_path(getattr(spec, key)) if key == "pd_path" else phrases[key].format(getattr(spec, key))
        for key in spec.given(*CHANGES)
    )
    conditions = [f"{column} is {_brief(' or '.join(values))}" for column, values in spec.where.items()]
    parts = [f"{changes} where {' and '.join(conditions)}" if conditions else changes]
    if spec.correlation_multiplier is not None:
        parts.append(f"correlations × {spec.correlation_multiplier:g}")
    if worst := [f"{name} in its worst {100 * share:g}%" for name, share in spec.conditions.items()]:
        parts.append(f"given {' and '.join(worst)}")
    for key, value in plain(spec.set).items():
        shown = "changed" if isinstance(value, dict | list) else "removed" if value is None else f"= {_brief(value)}"
        parts.append(f"{key} {shown}")
    return "; ".join(filter(None, parts))


def _describe_path(path: PathTable | dict[str, float]) -> str:
    if isinstance(path, PathTable):
        return f"a path of PDs for each {path.by}"
    return "PD " + _brief(", ".join(f"× {multiplier:g} to {time}" for time, multiplier in path.items()))


def _brief(value: object) -> str:
    return text if len(text := str(value)) <= 80 else text[:77] + "..."
