"""Do the stated errors hold on books that nobody chose? Runs books whose answers are known exactly.

    python -m benchmarks.study --books 1000 --repeats 5    # random books
    python -m benchmarks.study --first 17 --books 1 --show  # one of them, with its config and every figure
    python -m benchmarks.study --named --seeds 200         # fixed books on which errors have been wrong

Exits with status 1 if a figure in bold is outside its bound. A few books can miss one by chance.
"""

import argparse
import itertools
import sys
import time
import traceback
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import harness
from benchmarks.study import generator, page, report
from benchmarks.study.book import Book
from benchmarks.study.exact import exact_figures, solve
from benchmarks.study.named import NAMED
from benchmarks.study.trial import trial
from benchmarks.study.workers import spread

REPEAT_EVERY = 20  # one random book in this many is run with `--repeats` seeds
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
    add("--repeats", type=int, default=1, help=f"seeds for one book in {REPEAT_EVERY}; 5 or more show true errors")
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
    add("--write", type=Path, metavar="PAGE", help="put the summary into this page, as docs/validator/coverage.md")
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


def _run(options: argparse.Namespace, job: tuple[Book, range]) -> pd.DataFrame | None:
    """A book that fails is told of at once, and the study goes on."""
    book, seeds = job
    try:
        figures = trial(book, seeds, options.cache, variance_reduction=options.method)
    except Exception:
        print(f"Book {book.name} failed.\n{traceback.format_exc()}", file=sys.stderr)
        return None
    if options.named is None and options.seeds is None:
        figures["counted"] = figures["repeat"] == 0
    return figures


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


def _report_random(options: argparse.Namespace, books: dict[str, Book], figures: pd.DataFrame) -> list[str]:
    misses: list[str] = []
    with page.copied_to(options.write, "random books"):
        report.print_kinds(f"{len(books):,} random books of seed {options.seed}", figures, misses)
        report.print_far_off(figures, misses)
    report.print_features(figures, books)
    report.print_worst(figures, books, options.worst)
    return misses


def _report_named(options: argparse.Namespace, figures: pd.DataFrame) -> list[str]:
    misses: list[str] = []
    report.print_named_books(figures, misses)
    with page.copied_to(options.write, "named books"):
        report.print_known_figures(figures, misses)
        report.print_far_off(figures, misses)
    return misses


def main() -> None:
    options = _options()
    page.check(options.write, "random books" if options.named is None else "named books")
    jobs = list(_jobs(options))
    books = {book.name: book for book, _ in jobs}
    if options.check_solver:
        _check_solver(list(books.values()), options.cache)
        return
    start = time.perf_counter()
    tables = dict(zip(books, spread(partial(_run, options), jobs, options.workers), strict=True))
    failed = [name for name, table in tables.items() if table is None]
    if len(failed) == len(books):
        raise SystemExit("No book could be run.")
    figures = pd.concat([table for table in tables.values() if table is not None], ignore_index=True)
    if options.json:
        figures.to_json(options.json, orient="records", double_precision=15)
    if options.kind:
        figures = figures[[any(text in kind for text in options.kind) for kind in figures["kind"]]]
        if figures.empty:
            raise SystemExit("These books have no figure of that kind.")
    if options.show:
        for book in books.values():
            report.print_book(book, figures)
    books = {name: book for name, book in books.items() if name not in failed}
    misses = _report_random(options, books, figures) if options.named is None else _report_named(options, figures)
    print(f"\nIt took {time.perf_counter() - start:.0f} s.")
    if failed:
        raise SystemExit(f"These books failed, and are in no table: {', '.join(failed)}.")
    if misses:
        raise SystemExit(f"{len(misses)} figures are outside their bounds.")
