"""`ccportfolio fit`: copula parameters from returns or from default counts."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccportfolio.cli.console import say, show, show_table
from ccportfolio.errors import counted
from ccportfolio.files import writing_to

if TYPE_CHECKING:
    from ccportfolio.calibration.results import Fit

fit = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Fit the copula to data, for a portfolio to include."
)

_ROWS_SHOWN = 30

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for model.yaml, fit.json and the plots.")]
Family = Annotated[str, typer.Option(metavar="t|gaussian", help="The copula.")]
Nu = Annotated[float | None, typer.Option(metavar="X", help="Fix the degrees of freedom rather than fit them.")]
Intervals = Annotated[bool, typer.Option(help="Find errors and intervals, which takes most of the time.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier fit in the folder.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The decimal sign, where the file leaves it open.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The file's encoding, such as cp1252.")]
Delimiter = Annotated[str | None, typer.Option(metavar="SIGN", help="What separates the columns, such as ; or tab.")]
HeaderRow = Annotated[int | None, typer.Option(metavar="N", help="The row of the column names, from 1.")]


@fit.command()
def returns(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table with a row a date and a column a series.")],
    out: Out,
    sectors: Annotated[Path | None, typer.Option(metavar="MAP", help="A table with the columns id and sector.")] = None,
    transform: Annotated[
        str, typer.Option(metavar="log-returns|differences|none", help="For prices, for yields, for returns.")
    ] = "log-returns",
    factors: Annotated[int | None, typer.Option(metavar="K", help="Keep K principal components.")] = None,
    indices: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="The series that are factors. The rest get weights and an R².")
    ] = None,
    by: Annotated[
        Path | None, typer.Option(metavar="MAP", help="A table of each firm's indices. All, if it is not given.")
    ] = None,
    family: Family = "t",
    nu: Nu = None,
    intervals: Intervals = True,
    overwrite: Overwrite = False,
    sheet: Sheet = None,
    decimal: Decimal = None,
    date_format: Annotated[str | None, typer.Option(metavar="FORMAT", help="Such as DD/MM/YYYY.")] = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    header_row: HeaderRow = None,
    table: Annotated[
        str | None, typer.Option(metavar="N", help="One of several tables in the file: its position or caption.")
    ] = None,
    missing: Annotated[
        list[str] | None, typer.Option(metavar="VALUE", help="A cell that marks a gap, such as -99.99. Repeatable.")
    ] = None,
    columns: Annotated[str | None, typer.Option(metavar="A,B,C", help="The series to use, or a field: Close.")] = None,
    long: Annotated[
        str | None, typer.Option(metavar="DATE,NAME,VALUE", help="The columns of a table in long form.")
    ] = None,
) -> None:
    """Fit to a panel of prices, yields or returns: by sector, on indices, or else a full or K-factor matrix."""
    from ccportfolio.calibration import FactorsFit, TableOptions, fit_returns
    from ccportfolio.calibration.output import check_folder

    with writing_to(out):
        check_folder(out, overwrite)
    options = TableOptions(sheet, decimal, date_format, encoding, delimiter, header_row)
    result = fit_returns(
        data,
        sectors,
        transform=transform.lower(),
        factors=factors,
        family=family,
        nu=nu,
        intervals=intervals,
        options=options,
        indices=indices or (),
        by=by,
        columns=columns or (),
        long=long or (),
        missing=[cell for given in missing for cell in _cells(given)] if missing else None,
        table=int(table) if table and table.isdecimal() else table,
    )
    _deliver(result, out, overwrite)
    _show_correlations(result, within=result.by_sector)
    if isinstance(result, FactorsFit):
        low, median, high = result.r2["r2"].quantile([0, 0.5, 1])
        show(f"\nR² of {counted(len(result.r2), 'firm')}: {low:.3f} to {high:.3f}, with a median of {median:.3f}.")
    show(f"\nWrote {out / 'model.yaml'}, for a portfolio's `include`, with fit.json and plots.")


@fit.command()
def defaults(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table of year, sector, rating, obligors, defaults.")],
    out: Out,
    sector_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of the sectors.")] = None,
    family: Family = "t",
    nu: Nu = None,
    intervals: Intervals = True,
    overwrite: Overwrite = False,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    header_row: HeaderRow = None,
) -> None:
    """Fit PDs and sector correlations to yearly default counts."""
    from ccportfolio.calibration import TableOptions, fit_defaults
    from ccportfolio.calibration.output import check_folder

    with writing_to(out):
        check_folder(out, overwrite)
    options = TableOptions(sheet, decimal, None, encoding, delimiter, header_row)
    result = fit_defaults(
        data, sector_column=sector_column, family=family, nu=nu, intervals=intervals, options=options, progress=say
    )
    _deliver(result, out, overwrite)
    if result.nu_interval is not None:
        _show_profile(result)
    rows = zip(result.ratings, result.pd, result.pd_interval.T, strict=True)
    show("")
    show_table(["Rating", "PD", "95% interval"], [[name, f"{pd:.3%}", _span(ends, ".3%")] for name, pd, ends in rows])
    _show_correlations(result, within=True)
    show(f"\nWrote {out / 'model.yaml'}, for a portfolio's `include`, with fit.json and plots.")
    show(
        f"A book with sectors or factors of its own includes {out / 'level.yaml'} instead: "
        f"the copula, and a correlation_level of {result.correlation_level:.3f}."
    )


def _cells(given: str) -> list[str]:
    """Split a list at its commas, unless it is one number with a decimal comma."""
    return [given.replace(",", ".")] if re.fullmatch(r"-?[0-9]+,[0-9]+", given) else given.split(",")


def _span(ends: Sequence[float], form: str) -> str:
    low, high = ("?" if math.isnan(end) else "infinity" if math.isinf(end) else f"{end:z{form}}" for end in ends)
    return "not computed" if low == high == "?" else f"{low} to {high}"


def _deliver(result: "Fit", out: Path, overwrite: bool) -> None:
    """Write the folder and print the head of the summary, or stop if the fit did not converge."""
    with writing_to(out):
        result.write(out, overwrite=overwrite)
    for warning in result.warnings:
        say(f"warning: {warning}")
    for note in result.notes:
        show(note)
    if not result.converged:
        say(
            f"error: the fit did not converge, so there is no model.yaml; {out / 'fit.json'} shows where it stopped. "
            "Look for series or sectors that repeat each other, or try fewer parameters or a given --nu."
        )
        raise typer.Exit(1)
    show(f"\nFitted: {result.method}.")
    if result.family == "gaussian":
        show(f"Gaussian copula, log likelihood {result.log_likelihood:,.2f}.")
        return
    known = "given" if result.nu_interval is None else f"95% interval {_span(result.nu_interval, '.3g')}"
    nu = f"{result.nu:.2f}" if result.nu < 1000 else f"{result.nu:,.0f}, which is Gaussian in effect"
    show(f"t copula with nu = {nu} ({known}).")
    show(f"Log likelihood {result.log_likelihood:,.2f}, a gain of {result.gain:z,.2f} over the Gaussian copula.")


def _show_profile(result: "Fit") -> None:
    """Show how the correlations trade off against nu."""
    table = result.profile[result.profile["nu"].isin([2, 3, 5, 10, 25, 50, 100, math.inf])]
    rows = [[f"{nu:g}", f"{value - result.log_likelihood:z.2f}", f"{mean:.3f}"] for nu, value, mean in table.to_numpy()]
    show("")
    show_table(["nu", "Log likelihood less its maximum", "Mean within sectors"], rows)


def _show_correlations(result: "Fit", within: bool) -> None:
    names, count = result.names, len(result.names)
    own = [(r, r) for r in range(count) if within]
    pairs = [(r, s) for r in range(count) for s in range(r + 1, count)]
    shown = own[:_ROWS_SHOWN] + (pairs if len(pairs) <= _ROWS_SHOWN else [])
    if shown:
        labels = [f"within {names[r]}" if r == s else f"{names[r]} with {names[s]}" for r, s in shown]
        cells = [
            [f"{result.matrix[r, s]:z.3f}", _span(result.matrix_interval[:, r, s].tolist(), ".3f")] for r, s in shown
        ]
        show("")
        show_table(["Correlation", "Estimate", "95% interval"], [[a, *b] for a, b in zip(labels, cells, strict=True)])
    if len(shown) < len(own) + len(pairs):
        values = [result.matrix[pair] for pair in pairs]
        show(f"\nThe {len(pairs):,} pairs have correlations from {min(values):.3f} to {max(values):.3f}; see fit.json.")
