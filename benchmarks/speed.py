"""The whole `ccportfolio run` process on each book, with contributions and all output, to ES 99.9% ± 0.1%.

A shared machine's speed drifts, so each run may be followed by runs of other checkouts, and the ratios are those of
such pairs. `--against` runs the same book. `--yardstick` always runs `paper`, which puts all books on one scale.
"""

import argparse
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks import books, harness

# An earlier release takes minutes and gigabytes on these, so `--against` runs them only if `--book` names them.
SLOW_IN_EARLIER_RELEASES = ("mortgage", "projects", "downturn")
UNKNOWN_TO_THEM = ("ledger",)  # it has keys that they refuse
WARM_UP_OBLIGORS = 20_000  # at most: enough for the book to take the same paths through the kernels


@dataclass
class Turns:
    """The runs of one book, and the seconds of the runs that followed each."""

    ours: list[harness.Run] = field(default_factory=list)
    against: list[float] = field(default_factory=list)
    yardstick: list[float] = field(default_factory=list)


def _run(config: Path, checkout: Path, options: argparse.Namespace, *words: object) -> harness.Run:
    # Without the safe path, `python -m` would find the package in the current folder first.
    environment = {"PYTHONPATH": str(checkout.resolve()), "PYTHONSAFEPATH": "1"}
    out = config.parent / ("run" if checkout == harness.ROOT else "other")
    return harness.run(config, out, options.threads, *words, environment=environment)


def _run_to_precision(config: Path, checkout: Path, seed: int, options: argparse.Namespace) -> harness.Run:
    precision = 0.005 if options.quick else 0.001
    run = _run(config, checkout, options, "--seed", seed, "--set", f"simulation.precision={precision}")
    if not run.record["precision"]["met"]:
        raise SystemExit(f"{config} did not reach its precision: {run.record['precision']}")
    return run


def _compile(name: str, checkout: Path, options: argparse.Namespace) -> None:
    book = books.draw(name, min(books.OBLIGORS[name], WARM_UP_OBLIGORS), options.book_seed)
    _run(books.write(book, options.work / "warm-up"), checkout, options, "--scenarios", 256)


def _take_turns(name: str, paper: Path, options: argparse.Namespace) -> Turns:
    _, config = harness.make_book(name, options, options.scale)
    against = options.against if options.book or name not in (*SLOW_IN_EARLIER_RELEASES, *UNKNOWN_TO_THEM) else None
    if against:
        _compile(name, against, options)
    turns = Turns()
    for seed in range(1, 1 + options.repeats):
        turns.ours.append(_run_to_precision(config, harness.ROOT, seed, options))
        if against:
            turns.against.append(_run_to_precision(config, against, seed, options).process.seconds)
        if options.yardstick:
            turns.yardstick.append(_run_to_precision(paper, options.yardstick, 1, options).process.seconds)
    return turns


def _ratios(ours: list[float], theirs: list[float]) -> str:
    return harness.median_and_range([a / b for a, b in zip(ours, theirs, strict=True)], ".2f") if theirs else ""


def _time_rows(options: argparse.Namespace, found: dict[str, Turns]) -> Iterator[dict[str, str]]:
    _, paper = harness.make_book("paper", options)
    harness.timed([*harness.CCPORTFOLIO, "compile"])
    if options.yardstick:
        _compile("paper", options.yardstick, options)
    for name in options.book or books.OBLIGORS:
        turns = found[name] = _take_turns(name, paper, options)
        seconds = [run.process.seconds for run in turns.ours]
        row = {
            "Book": f"`{name}`",
            "Seconds": harness.median_and_range(seconds, ".1f"),
            "Peak memory": f"{max(run.process.peak_gib for run in turns.ours):.2f} GiB",
            "Scenarios": f"{statistics.median(run.record['scenarios'] for run in turns.ours):,.0f}",
        }
        if options.against:
            row["Over the other's time"] = _ratios(seconds, turns.against)
        if options.yardstick:
            row["Over the yardstick"] = _ratios(seconds, turns.yardstick)
        yield row


def _stage_row(name: str, runs: list[harness.Run]) -> dict[str, str]:
    row = {"Book": f"`{name}`"}
    stages = ("load", "prepare", "simulate", "measures", "contributions", "write")
    for stage in stages:
        row[stage] = f"{statistics.median(run.stages(stage) for run in runs):.2f}"
    row["start and exit"] = f"{statistics.median(run.process.seconds - run.stages(*stages) for run in runs):.2f}"
    return row


def main() -> None:
    parser = harness.process_parser(__doc__, books.OBLIGORS)
    parser.add_argument("--repeats", type=int, default=1, help="runs of each book, each with a seed of its own")
    parser.add_argument("--scale", type=int, default=1, help="times each book's usual obligors")
    parser.add_argument("--against", type=Path, metavar="PATH", help="another checkout, to run on the same books")
    parser.add_argument("--yardstick", type=Path, metavar="PATH", help="another checkout, to run on `paper`")
    options = parser.parse_args()
    found: dict[str, Turns] = {}
    harness.print_table(f"The whole process on {options.threads} threads: median (range)", _time_rows(options, found))
    harness.print_table("Seconds by stage", (_stage_row(name, turns.ours) for name, turns in found.items()))


if __name__ == "__main__":
    main()
