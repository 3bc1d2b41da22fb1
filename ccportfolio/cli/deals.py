"""ccportfolio deals"""

from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import amount, say, show, show_table


def deals(
    run_folder: Annotated[Path, typer.Argument(metavar="RUN_FOLDER", help="The folder of a finished run.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A tape of proposed exposures, with a column deal.")],
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key under deals, or risk.hurdle."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the table deals.parquet.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier table there.")] = False,
    threads: Annotated[str | None, typer.Option(metavar="T", help="By default every processor allowed.")] = None,
) -> None:
    """Price proposed deals, each alone, against a finished run. The run's folder is not changed."""
    from ccportfolio.batch.deals import check_folder, price_deals, write_prices
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.charts.numbers import error_of, supported
    from ccportfolio.results.folder import read_run

    _, thread_count = check_arguments({}, threads, "--")
    if out:
        check_folder(out, overwrite)
    run = read_run(run_folder)
    prices = price_deals(run, file, overrides or [], thread_count)
    written = write_prices(prices.table, out) if out else None
    for note in prices.notes:
        say(note)
    for warning in prices.warnings:
        say(f"warning: {warning}")
    table = prices.table.to_pydict()
    horizon = run.run["capital"]["horizon"] if "capital" in run.run else run.run["horizons"][-1]
    show(f"Each deal alone against the book, at {horizon:.4g}y. ± is one standard error.\n")
    priced = None not in table.get("required_spread", [None])

    def with_error(column: str, row: int, scale: float = 1) -> str:
        value, stderr = table[column][row] * scale, table[f"{column}_stderr"][row] * scale
        return f"{supported(value, stderr)} ± {error_of(value, stderr)}"

    rows = [
        [
            name,
            f"{100 * table['level'][i]:.10g}%",
            *(amount(table[column][i]) for column in ("ead", "el")),
            *(with_error(column, i) for column in ("var_change", "es_change", "capital")),
            *([with_error("required_spread", i, 1e4) + " bp"] if priced else []),
        ]
        for i, name in enumerate(table["deal"])
    ]
    stated = "capital" in run.run and run.run["capital"]["stated"]  # else deals are not priced by the book's rule
    headers = [
        "Deal",
        "Level",
        "Exposure",
        "EL",
        "Change in VaR",
        "Change in ES",
        "Capital" if stated else "ES less EL",
    ]
    show_table([*headers, "Spread"] if priced else headers, rows)
    if any(table["var_smoothed"]):
        show("\nFor a small deal, the change in VaR is the mean over a window of levels around the one shown.")
    if written:
        show(f"\nWrote {written}")
