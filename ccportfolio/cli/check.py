"""ccportfolio check"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccportfolio.cli.console import amount, say, show, show_table
from ccportfolio.errors import counted

if TYPE_CHECKING:
    from ccportfolio.model import Portfolio
    from ccportfolio.model.losses import LossModel

_MOST_SECTORS = 30


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The portfolio's YAML file.")],
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key. May be repeated.")
    ] = None,
) -> None:
    """Check a config and its tables, and print what was understood. Nothing is simulated."""
    from ccportfolio.inputs import load
    from ccportfolio.model.losses import LossModel

    portfolio = load(config, overrides or (), keep_inputs=False)
    show(f"{portfolio.name or config.name}: the config and its tables are valid.\n")
    losses = LossModel(portfolio)
    facts = [*_book(losses), *_defaulted(portfolio), *_income(losses), *_model(losses), *_run(portfolio)]
    for label, text in facts:
        show(f"{label:<18}{text}")
    _show_reconciliation(portfolio)
    _show_steps_to_ead(portfolio)
    _show_losses(losses)
    _show_limits(losses)
    if portfolio.provenance.adjustments:
        show("\nAdjustments to the input")
    for sentence in portfolio.provenance.adjustments:
        show(f"- {sentence}")
    for sentence in portfolio.provenance.warnings:
        say(f"warning: {sentence}")


def _book(losses: "LossModel") -> list[tuple[str, str]]:
    portfolio = losses.portfolio
    obligors, sizes = portfolio.obligors, portfolio.sector_sizes
    own_pds = obligors.count[obligors.pd >= 0].sum()
    empty = (sizes == 0).sum()
    rows = f" in {counted(len(obligors), 'row')}" if sizes.sum() > len(obligors) else ""
    return [
        ("Obligors", f"{sizes.sum():,}{rows}"),
        ("Exposures", f"{obligors.count[portfolio.exposures.obligor].sum():,}"),
        ("Total exposure", f"{amount(losses.ead.sum())} {portfolio.currency}".strip()),
        ("Sectors", f"{len(sizes):,}" + (f", of which {empty:,} without obligors" if empty else "")),
        ("Ratings", f"{len(portfolio.ratings):,}" + (f"; obligors with their own PD: {own_pds:,}" if own_pds else "")),
    ]


def _model(losses: "LossModel") -> list[tuple[str, str]]:
    from ccportfolio.analysis.description import describe_model, eigenvalues_of
    from ccportfolio.model.cholesky import dependence_of

    portfolio = losses.portfolio
    model, discount = describe_model(dependence_of(portfolio), losses), portfolio.discount
    largest = ", ".join(f"{value:.2f}" for value in sorted(eigenvalues_of(portfolio), reverse=True)[:5])
    condition = model["condition_number"]
    rates = f"{100 * discount.rates[0]:g}%" if len(discount.rates) == 1 else f"a curve of {len(discount.rates)} points"
    facts = [("Copula", "Gaussian" if math.isinf(portfolio.nu) else f"t, nu = {portfolio.nu:g}")]
    if factors := model["factors"]:
        least, _, median, _, most = factors["r2"]
        facts += [("Factors", f"{len(factors['names']):,}; R² from {least:.3g} to {most:.3g}, median {median:.3g}")]
    if groups := model["groups"]:
        members = counted(groups["obligors"], "obligor")
        facts += [("Groups", f"{groups['count']:,}, of {members}; correlation {groups['correlation']:g}")]
    if portfolio.lgd_model != "independent":
        facts += [("LGD model", portfolio.lgd_model)]
    if model["migration"]:
        facts += [("Migration", f"between {', '.join(model['migration'])}")]
    if portfolio.deals:
        facts += [("Deals", f"{len(portfolio.deals.names):,}")]
    return [
        *facts,
        ("Eigenvalues", f"largest {largest}; smallest {model['smallest_eigenvalue']:.4g}"),
        ("Condition number", f"{condition:,.1f}" if condition else "infinite"),
        ("Route", model["route"]),
        ("Discounting", f"{rates}, {discount.compounding}" if any(discount.rates) else "none"),
    ]


def _capital(portfolio: "Portfolio") -> str:
    rule = portfolio.capital
    names = {"var": "VaR", "es": "ES"}
    text = f"{names[rule.measure]} {100 * rule.level:.10g}% less EL at {rule.horizon:.4g}y"
    text += f", allocated by {names[rule.allocate_by]}"
    if rule.available:
        text += f"; {amount(rule.available)} available"
    return text if portfolio.risk.capital else f"{text} (the default)"


def _run(portfolio: "Portfolio") -> list[tuple[str, str]]:
    simulation = portfolio.simulation
    length = counted(simulation.scenarios, "scenario") if simulation.scenarios else "the default length"
    if simulation.precision:
        length = f"to a precision of {100 * simulation.precision:g}% in {'capital' if portfolio.risk.capital else 'ES'}"
    seed = "to be drawn" if simulation.seed is None else simulation.seed
    segments = [f"{name} ({len(part.labels):,})" for name, part in portfolio.segmentations.items()]
    return [
        ("Simulation", f"{length}; seed {seed}; variance reduction {simulation.variance_reduction}"),
        ("Levels", ", ".join(f"{100 * level:.10g}%" for level in portfolio.risk.levels)),
        ("Capital", _capital(portfolio)),
        ("Segments", ", ".join(segments) or "none"),
    ]


def _show_reconciliation(portfolio: "Portfolio") -> None:
    rows = []
    for table in portfolio.provenance.reconciliation:
        lines = [("read", table["read"]), *((f"dropped by {part['cause']}", part) for part in table["dropped"])]
        lines += [("negative, floored at 0", table["floored"])] * bool(table["floored"]["rows"])
        for label, part in [*lines, ("used", table["used"])]:
            total = "" if part["amount"] is None else f"{part['amount']:,.2f}"
            rows.append([table["table"] * (label == "read"), label, f"{part['rows']:,}", total])
    show("")
    show_table(["Table", "Reconciliation", "Rows", "Amount"], rows, labels=2)


def _show_steps_to_ead(portfolio: "Portfolio") -> None:
    from ccportfolio.results.reconciliation import in_cents

    rows = []
    for line in in_cents(portfolio.provenance.ead_reconciliation):
        amounts = ["" if value is None else f"{value:,.2f}" for value in (line.amount, line.change, line.total)]
        rows.append([line.step, f"{line.rows:,}", *amounts])
    if rows:
        show("")
        show_table(["From the ledger to the EAD", "Exposures", "Amount", "Change", "Total"], rows)


def _defaulted(portfolio: "Portfolio") -> list[tuple[str, str]]:
    from ccportfolio.model.defaulted import totals_of

    if portfolio.defaulted is None:
        return []
    totals = totals_of(portfolio.defaulted)
    amounts = f"loss {amount(totals.loss)}, provision {amount(totals.provision)}, shortfall {amount(totals.shortfall)}"
    return [("In default", f"{counted(totals.obligors, 'obligor')} with EAD {amount(totals.ead)}; {amounts}")]


def _income(losses: "LossModel") -> list[tuple[str, str]]:
    from ccportfolio.model.income import earning_years, income

    portfolio = losses.portfolio
    if portfolio.exposures.net_margin is None:
        return []
    horizon = portfolio.capital.horizon
    earned = income(portfolio).sum()
    balance_years = earning_years(portfolio, horizon).sum()
    rate = f", or {earned / balance_years:.3%} a year of the drawn balance" if balance_years else ""
    return [("Income", f"{amount(earned)} within {horizon:.4g}y, after costs{rate}")]


def _show_limits(losses: "LossModel") -> None:
    """A limit on EAD or EL needs no simulation."""
    import numpy as np

    from ccportfolio.analysis.capital_split import exact_measures
    from ccportfolio.analysis.limits import limit_uses
    from ccportfolio.model.parts import parts_of

    portfolio = losses.portfolio
    if not portfolio.risk.limits:
        return
    parts = parts_of(portfolio)
    measured = {name: exact_measures(losses, each) for name, each in parts.items()}
    uses = [each for each in limit_uses(portfolio, parts, measured) if each["use"] is not None]
    rows = []
    for number, limit in enumerate(portfolio.risk.limits, 1):
        most = amount(limit.amount) if limit.amount else f"{100 * (limit.share or 0):g}% of the book"
        outcome = ["simulated" if limit.measure in ("es", "capital") else "", ""]
        if own := [each for each in uses if each["number"] == number]:
            breaches = np.concatenate([each["breached"] for each in own]).sum()
            outcome = [f"{max(each['use'].max() for each in own):.1%}", f"{breaches:,}"]
        rows.append([limit.by or "book", limit.measure, most, *outcome])
    show("")
    show_table(["Limit by", "Measure", "At most", "Highest use", "Breaches"], rows, labels=2)


def _show_losses(model: "LossModel") -> None:
    import numpy as np

    from ccportfolio.model.losses import LossModel

    portfolio, ead, rows = model.portfolio, model.ead, []
    for horizon, losses in zip(portfolio.horizons, model.expected, strict=True):
        share = f"{losses.sum() / ead.sum():.4%}" if ead.any() else ""
        rows.append([f"{horizon:.4g}y", amount(losses.sum()), share])
    show("")
    show_table(["Horizon", "Expected loss", "Of exposure"], rows)

    sizes, at_last = portfolio.sector_sizes, f"Expected loss, {horizon:.4g}y"
    sector = portfolio.obligors.sector[portfolio.exposures.obligor]
    exposure, loss = (np.bincount(sector, values, len(sizes)) for values in (ead, losses))
    header = ["Sector", "Obligors", "Exposure", at_last] + ["Correlation within"] * (not portfolio.factors)
    rows = [
        [portfolio.sectors[r], f"{sizes[r]:,}", amount(exposure[r]), amount(loss[r])]
        + ([] if portfolio.factors else [f"{portfolio.correlation[r, r]:.4f}"])
        for r in np.sort(np.argsort(-exposure, kind="stable")[:_MOST_SECTORS])
    ]
    show("")
    show_table(header, rows)
    if len(sizes) > _MOST_SECTORS:
        show(f"... and {len(sizes) - _MOST_SECTORS:,} smaller sectors.")

    if portfolio.stresses:
        rows = [
            [s.name, s.description, "simulated" if s.given else amount(LossModel(s.portfolio).expected[-1].sum())]
            for s in portfolio.stresses
        ]
        show("")
        show_table(["Stress", "Change", at_last], rows, labels=2)
