"""The study's tables, in Markdown. A figure outside its bound is put in bold and added to ``misses``."""

import pandas as pd
import yaml

from benchmarks import harness
from benchmarks.study import summary
from benchmarks.study.book import Book
from benchmarks.study.named import KNOWN


def print_book(book: Book, figures: pd.DataFrame) -> None:
    """A book's config, and every figure of its first run."""
    print(f"\n# Book {book.name}: {', '.join(sorted(book.features))}")
    print(yaml.safe_dump(book.config(), default_flow_style=None, sort_keys=False, width=120))
    first = figures[(figures["book"] == book.name) & (figures["repeat"] == 0)]
    for run in first.head(1).itertuples():
        print(f"Seed {run.seed}, {run.scenarios:,} scenarios. {run.warnings}")
    columns = ["kind", "label", "exact", "solver_error", "value", "stderr", "z", "covered", "smoothed"]
    print(first[columns].to_string(index=False, float_format="{:.6g}".format))


def _ratio(value: float, binds: bool, misses: list[str]) -> str:
    if pd.isna(value):
        return ""
    return harness.marked(f"{value:.2f}", not binds or value <= summary.MOST_OVERSTATEMENT, misses)


def _print_summary(title: str, table: pd.DataFrame, least_coverage: float, misses: list[str]) -> None:
    rows = []
    for row in table.itertuples():
        cells = {column.title(): getattr(row, column) for column in ("book", "kind", "label") if column in table}
        cells["Figures"] = f"{row.figures:,}"
        covered = harness.marked(f"{row.covered:.1%}", not row.covered < least_coverage, misses)
        cells["Covered"] = covered if row.figures else ""
        cells["Far off, no warning"] = str(row.far_off)
        cells["Stated / true, by seeds"] = _ratio(row.by_seeds, binds=True, misses=misses)
        cells["by spread of z"] = _ratio(row.by_spread, binds=pd.isna(row.by_seeds), misses=misses)
        cells["Smoothed, not judged"] = str(row.smoothed or "")
        rows.append(cells)
    harness.print_table(title, rows)


def print_kinds(title: str, figures: pd.DataFrame, misses: list[str]) -> None:
    by_kind = summary.summarise(figures, ["kind"]).sort_values("kind")
    _print_summary(title, by_kind, summary.LEAST_COVERAGE, misses)


def print_named_books(figures: pd.DataFrame, misses: list[str]) -> None:
    by_kind = summary.summarise(figures, ["book", "kind"])
    _print_summary("Named books", by_kind, summary.LEAST_COVERAGE_OF_A_BOOK, misses)


def print_known_figures(figures: pd.DataFrame, misses: list[str]) -> None:
    known = figures[[(row.kind, row.label) in KNOWN[row.book] for row in figures.itertuples()]]
    if len(known):
        title = f"The figures for which the books were chosen, over {known['seed'].nunique()} seeds"
        by_figure = summary.summarise(known, ["book", "kind", "label"])
        _print_summary(title, by_figure, summary.LEAST_COVERAGE_OF_A_BOOK, misses)


def print_far_off(figures: pd.DataFrame, misses: list[str]) -> None:
    """Any warning excuses its whole run, so the count with no excuse is given too."""
    judged = summary.judged(figures)
    far = summary.far_off(judged)
    share = harness.marked(f"{far.mean():.3%}", far.mean() <= summary.MOST_FAR_OFF, misses)
    far_and_warned = summary.far_off(judged.assign(warned=False)).sum() - far.sum()
    warned = judged.groupby(["book", "seed"])["warned"].first().mean()
    blurred = ((judged["solver_error"] > judged["stderr"] / 2) & (judged["stderr"] > 0)).mean()
    print(f"\nOff by over {summary.FAR} stated errors with no warning: {far.sum()} of {len(far):,} figures, {share}.")
    print(f"{warned:.1%} of the runs warned, and they hold {far_and_warned} more such figures.")
    print(f"The solver's error is over half the stated one in {blurred:.1%} of the figures.")


def print_features(figures: pd.DataFrame, books: dict[str, Book]) -> None:
    """A fault of one feature can hide in the coverage of a whole kind."""
    judged = summary.judged(figures)
    rows = []
    for feature in sorted({feature for book in books.values() for feature in book.features}):
        part = judged[judged["book"].isin([name for name, book in books.items() if feature in book.features])]
        if len(part):
            row = {"Feature": feature, "Books": str(part["book"].nunique()), "Figures": f"{len(part):,}"}
            row["Covered"] = f"{part['covered'].mean():.1%}"
            row["Far off, no warning"] = str(summary.far_off(part).sum())
            rows.append(row)
    harness.print_table("By feature, over every kind of figure", rows)


def print_worst(figures: pd.DataFrame, books: dict[str, Book], number: int) -> None:
    rows = [
        {
            "Book": row.book,
            "Figure": f"{row.kind}, {row.label}",
            "Exact": f"{row.exact:.6g}",
            "Stated": f"{row.value:.6g} ± {row.stderr:.2g}",
            "z": f"{row.z:.1f}",
            "Features": " ".join(sorted(books[row.book].features)),
        }
        for row in summary.worst_books(figures, number).itertuples()
    ]
    harness.print_table("The worst books. To see book S-N alone: --seed S --first N --books 1 --show", rows)
