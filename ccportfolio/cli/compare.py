"""ccportfolio compare"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccportfolio.cli.console import say, show, show_table

if TYPE_CHECKING:
    from ccportfolio.results.data import RunData


def _explained(a: "RunData", b: "RunData", threads: str | None) -> "RunData":
    from ccportfolio.analysis import RunContext
    from ccportfolio.batch.explain import explain
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.cli.progress import display
    from ccportfolio.engine.threads import ThreadRunner

    _, count = check_arguments({}, threads, "--")
    with display(quiet=False) as observer:
        return explain(a, b, RunContext(ThreadRunner(count), count, observer.progress))


def compare(
    run_a: Annotated[Path, typer.Argument(help="The folder of the earlier run.")],
    run_b: Annotated[Path, typer.Argument(help="The folder of the later run.")],
    out: Annotated[Path | None, typer.Option(help="A folder for the page and tables; else only a summary.")] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Walk from A's book to B's, to show what caused the change.")
    ] = False,
    threads: Annotated[str | None, typer.Option(metavar="T", help="By default every processor allowed.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier comparison there.")] = False,
) -> None:
    """Show what changed between two runs, and whether it exceeds the noise."""
    from ccportfolio.api import read_result
    from ccportfolio.files import writing_to
    from ccportfolio.report import comparison_page, comparison_steps, comparison_text
    from ccportfolio.report.comparison import Comparison
    from ccportfolio.report.summary import plain

    if out:
        with writing_to(out):
            comparison_page.check_folder(out, overwrite)
    a = read_result(run_a)
    b = read_result(run_b)
    pair = Comparison(a, b, _explained(a, b, threads) if explain else None)
    if out:
        with writing_to(out):
            comparison_page.write_comparison(pair, out, (str(run_a), str(run_b)))
    for caution in comparison_text.cautions(pair):
        say(f"warning: {plain(caution)}")
    show(plain(comparison_text.meaning(pair)) + "\n")
    show_table(*comparison_text.terminal_table(pair))
    show("")
    for line in comparison_text.terminal_lines(pair):
        show(plain(line))
    if pair.explained:
        for warning in pair.explained.run["explanation"]["warnings"]:
            say(f"warning: {warning}")
        show(f"\n{plain(comparison_steps.headline(pair.b, pair.explained))}\n")
        columns = comparison_steps.steps_table(pair.b, pair.explained).columns
        heads = [f"{each.head} ({each.unit})" if each.unit and each.head != "±" else each.head for each in columns]
        show_table(heads, [list(map(plain, row)) for row in zip(*(each.cells for each in columns), strict=True)])
        show("")
        for line in [comparison_steps.turnover(pair.explained), *comparison_steps.renames(pair.explained)]:
            show(plain(line))
    if out:
        show(f"Wrote {out / comparison_page.PAGE}")
