"""Do the stated errors hold on books that nobody chose? Runs books whose answers are known exactly.

    python -m benchmarks.study --books 1000 --repeats 8   # random books
    python -m benchmarks.study --first 17 --books 1 --show  # one of them, with its config and every figure
    python -m benchmarks.study --named --seeds 200        # fixed books on which errors have been wrong

Exits with status 1 if a figure in bold is outside its bound. A few books can miss one by chance.
"""

import argparse
import itertools
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from benchmarks import harness
from benchmarks.study import generator, summary
from benchmarks.study.book import Book
from benchmarks.study.exact import exact_figures, solve
from benchmarks.study.named import KNOWN, NAMED
from benchmarks.study.trial import trial

REPEAT_EVERY = 10  # one random book in this many is run with `--repeats` seeds
SEEDS_A_BOOK = 1000  # each random book has its own range of seeds, so that no two share their noise


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--books", type=int, default=60, help="how many random books")
    add("--seed", type=int, default=1, help="of the books and of their runs")
    add("--first", type=int, default=0, help="the number of the first book")
    add(
        "--feature", choices=generator.FEATURES, action="append", default=[], help="only books with it; may be repeated"
    )
    add("--repeats", type=int, default=1, help=f"seeds for one book in {REPEAT_EVERY}, to measure true errors")
    add("--named", choices=NAMED, nargs="*", help="these fixed books, or all of them, in place of random ones")
    add("--seeds", type=int, help="runs of every book; default: 200 for a named book, and otherwise 1")
    add("--kind", action="append", help="report only the kinds of figure that hold this text; may be repeated")
    add("--method", choices=["auto", "antithetic", "none"], default="auto")
    add("--worst", type=int, default=10, help="how many of the worst books to list")
    add("--show", action="store_true", help="print each book's config and figures")
    add("--check-solver", action="store_true", help="run nothing, but solve each book again with half the steps")
    add("--workers", type=int, default=1)
    add("--cache", type=Path, default=harness.ROOT / "benchmarks" / "work" / "exact", help="folder for exact answers")
    add("--json", type=Path, help="write every figure of every run to this file")
    return parser.parse_args()


def _jobs(options: argparse.Namespace) -> Iterator[tuple[Book, range]]:
    """Each book, with the seeds of its runs."""
    start = options.seed * SEEDS_A_BOOK**3
    if options.named is not None:
        for name in options.named or NAMED:
            yield NAMED[name], range(start, start + (options.seeds or 200))
        return
    drawn = ((number, generator.draw(options.seed, number)) for number in itertools.count(options.first))
    wanted = ((number, book) for number, book in drawn if book.features >= set(options.feature))
    for number, book in itertools.islice(wanted, options.books):
        runs = options.seeds or (options.repeats if number % REPEAT_EVERY == 0 else 1)
        first = start + number * SEEDS_A_BOOK
        yield book, range(first, first + runs)


def _run(options: argparse.Namespace, job: tuple[Book, range]) -> pd.DataFrame:
    book, seeds = job
    try:
        return trial(book, seeds, options.cache, variance_reduction=options.method)
    except Exception as error:
        error.add_note(f"This was book {book.name}.")
        raise


def _check_solver(books: list[Book], cache: Path) -> None:
    rows = []
    for book in books:
        finer = solve(book, coarseness=0.5)
        for key, (value, error) in exact_figures(book, cache).items():
            rows.append((book.name, book.is_smooth, *key, value, finer[key], abs(finer[key] - value) / error))
    table = pd.DataFrame(rows, columns=["book", "smooth", "kind", "label", "value", "finer", "moved"])
    print("With half the steps, figures move by this many times the error allowed for the solver:\n")
    print(table.groupby("smooth")["moved"].describe(percentiles=[0.5, 0.9, 0.99]).to_string(), "\n")
    print(table.sort_values("moved", ascending=False).drop_duplicates("book").head(10).to_string(index=False))


def _show(book: Book, figures: pd.DataFrame) -> None:
    print(f"\n# Book {book.name}: {', '.join(sorted(book.features))}")
    print(yaml.safe_dump(book.config(), default_flow_style=None, sort_keys=False, width=120))
    first = figures[(figures["book"] == book.name) & (figures["repeat"] == 0)]
    for run in first.head(1).itertuples():
        print(f"Seed {run.seed}, {run.scenarios:,} scenarios. {run.warnings}")
    columns = ["kind", "label", "exact", "solver_error", "value", "stderr", "z", "covered", "smoothed"]
    print(first[columns].to_string(index=False, float_format="{:.6g}".format))


def _print_summary(title: str, table: pd.DataFrame, least_coverage: float, misses: list[str]) -> None:
    def ratio(value: float, binds: bool) -> str:
        if pd.isna(value):
            return ""
        return harness.marked(f"{value:.2f}", not binds or value <= summary.MOST_OVERSTATEMENT, misses)

    rows = []
    for row in table.itertuples():
        cells = {column.title(): getattr(row, column) for column in ("book", "kind", "label") if column in table}
        cells["Figures"] = f"{row.figures:,}"
        covered = harness.marked(f"{row.covered:.1%}", not row.covered < least_coverage, misses)
        cells["Covered"] = covered if row.figures else ""
        cells["Far off, no warning"] = str(row.far_off)
        cells["Stated / true, by seeds"] = ratio(row.by_seeds, binds=True)
        cells["by spread of z"] = ratio(row.by_spread, binds=pd.isna(row.by_seeds))
        cells["Smoothed, not judged"] = str(row.smoothed or "")
        rows.append(cells)
    harness.print_table(title, rows)


def _print_worst(figures: pd.DataFrame, books: dict[str, Book], number: int) -> None:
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


def _report(options: argparse.Namespace, books: dict[str, Book], figures: pd.DataFrame) -> list[str]:
    """Print the tables, and return the figures that are outside their bounds."""
    misses: list[str] = []
    counted = (figures["repeat"] == 0) | (options.named is not None or options.seeds is not None)
    if options.named is None:
        by_kind = summary.summarise(figures, counted, ["kind"]).sort_values("kind")
        _print_summary(f"{len(books):,} random books of seed {options.seed}", by_kind, summary.LEAST_COVERAGE, misses)
        _print_worst(figures[counted], books, options.worst)
    else:
        least = summary.LEAST_COVERAGE_OF_A_BOOK
        _print_summary("Named books", summary.summarise(figures, counted, ["book", "kind"]), least, misses)
        known = figures[[(row.kind, row.label) in KNOWN[row.book] for row in figures.itertuples()]]
        if len(known):
            by_figure = summary.summarise(known, counted, ["book", "kind", "label"])
            _print_summary("The figures for which they were chosen", by_figure, least, misses)
    judged = summary.claimed(figures[counted])
    far = summary.far_off(judged)
    share = harness.marked(f"{far.mean():.3%}", far.mean() <= summary.MOST_FAR_OFF, misses)
    warned = judged.groupby(["book", "seed"])["warned"].first().mean()
    blurred = ((judged["solver_error"] > judged["stderr"] / 2) & (judged["stderr"] > 0)).mean()
    print(f"\nOff by over {summary.FAR} stated errors with no warning: {far.sum()} of {len(far):,} figures, {share}.")
    print(
        f"{warned:.1%} of the runs warned. The solver's error is over half the stated one in {blurred:.1%} of figures."
    )
    return misses


def main() -> None:
    options = _options()
    jobs = list(_jobs(options))
    books = {book.name: book for book, _ in jobs}
    if options.check_solver:
        _check_solver(list(books.values()), options.cache)
        return
    start = time.perf_counter()
    if options.workers == 1:
        tables = [_run(options, job) for job in jobs]
    else:
        with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
            tables = list(pool.map(partial(_run, options), jobs))
    figures = pd.concat(tables, ignore_index=True)
    if options.json:
        figures.to_json(options.json, orient="records", double_precision=15)
    if options.kind:
        figures = figures[[any(text in kind for text in options.kind) for kind in figures["kind"]]]
        if figures.empty:
            raise SystemExit("These books have no figure of that kind.")
    if options.show:
        for book in books.values():
            _show(book, figures)
    misses = _report(options, books, figures)
    print(f"It took {time.perf_counter() - start:.0f} s.")
    if misses:
        raise SystemExit(f"{len(misses)} figures are outside their bounds.")


if __name__ == "__main__":
    main()
