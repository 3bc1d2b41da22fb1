"""Plain sampling beside dense NumPy and CCruncher; then loading and memory.

Rates leave out reading the input, on every side. Ours counts the stages `prepare` and `simulate` of run.json, and
CCruncher's counts its Monte Carlo stage, with antithetic sampling. The programs take turns, and each ratio is the
median over those turns, since a shared machine's speed drifts. `bonds` has migration, and is run on one thread beside a
NumPy CreditMetrics, whose valuations are left out of its time.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import books, ccruncher, harness
from benchmarks.dense import DenseCreditMetrics, DenseSimulator

PLAIN = ("--set", "simulation.variance_reduction=none")
SCENARIOS = {"paper": 5_000_000, "bank": 200_000, "retail": 50_000, "bonds": 500_000}
DENSE_DRAWS = 400_000_000  # scenarios × obligors
TURNS = 3


def _check_same_book(who: str, losses: np.ndarray, run: harness.Run) -> None:
    """Refuse to compare rates unless the other side's mean loss fits our analytic EL."""
    risk = pd.read_parquet(run.folder / "risk.parquet").groupby("measure")["value"].last()
    if abs(losses.mean() - risk["el_analytic"]) > 5 * risk["sd"] / np.sqrt(len(losses)):
        raise SystemExit(f"{who} has a mean loss of {losses.mean():,.0f}, but EL is {risk['el_analytic']:,.0f}.")


def _threads(book: books.Book, options: argparse.Namespace) -> int:
    return 1 if "migration" in book.keys else options.threads


def _dense_rate(book: books.Book, run: harness.Run, options: argparse.Namespace) -> float:
    simulator = DenseCreditMetrics(book) if "migration" in book.keys else DenseSimulator(book)
    scenarios = DENSE_DRAWS // (harness.QUICK_SHRINK if options.quick else 1) // len(book.sector)
    with threadpool_limits(1):
        start = time.perf_counter()
        losses = simulator.losses(scenarios, _threads(book, options))
        seconds = time.perf_counter() - start
    _check_same_book("Dense NumPy", losses, run)
    return scenarios / seconds


def _simulating(run: harness.Run) -> float:
    return run.stages("prepare", "simulate")


def _measure(
    book: books.Book, config: Path, scenarios: int, options: argparse.Namespace
) -> tuple[list[tuple[harness.Run, float]], list[ccruncher.Simulation]]:
    """Return our runs, each with the NumPy rate that was measured after it, and CCruncher's runs."""

    def plain(count: int) -> harness.Run:
        return harness.run(config, config.parent / "plain", _threads(book, options), "--scenarios", count, *PLAIN)

    def turn(_: int) -> tuple[harness.Run, float]:
        run = plain(scenarios)
        return run, _dense_rate(book, run, options)

    plain(100)  # compiles
    return ccruncher.take_turns(turn, 1 if options.quick else TURNS, book, config.parent, options)


def rates(options: argparse.Namespace, runs: dict[str, harness.Run]) -> Iterator[dict[str, str]]:
    for name in options.book or SCENARIOS:
        book, config = harness.make_book(name, options)
        scenarios = SCENARIOS[name] // (harness.QUICK_SHRINK if options.quick else 1)
        turns, theirs = _measure(book, config, scenarios, options)
        ours, dense = zip(*turns, strict=True)
        run = runs[name] = sorted(ours, key=_simulating)[len(ours) // 2]
        speeds = np.array([scenarios / _simulating(our) for our in ours])
        row = {
            "Book": f"`{name}`",
            "Threads": str(_threads(book, options)),
            "ccportfolio": f"{np.median(speeds):,.0f}",
            "with loading, contributions and output": f"{scenarios / run.process.seconds:,.0f}",
            "Dense NumPy": f"{np.median(dense):,.0f}",
            "Ratio to NumPy": harness.median_and_range(speeds / dense, ",.1f"),
        }
        if theirs:
            _check_same_book("CCruncher", np.concatenate([turn.losses for turn in theirs]), run)
            ratios = speeds / [turn.rate for turn in theirs]
            row["CCruncher"] = f"{np.median([turn.rate for turn in theirs]):,.0f}"
            row["Ratio to CCruncher"] = harness.median_and_range(ratios, ",.1f")
        elif options.ccruncher:
            row |= {"CCruncher": "cannot read it", "Ratio to CCruncher": ""}
        yield row


def loading(runs: dict[str, harness.Run]) -> Iterator[dict[str, str]]:
    for name, run in runs.items():
        # All that no later stage accounts for: the interpreter, imports, loading, preparing, and even the exit.
        before = run.process.seconds - run.stages("simulate", "measures", "contributions", "write")
        yield {
            "Book": f"`{name}`",
            "Obligors": f"{run.record['book']['obligors']:,}",
            "Loading": f"{run.stages('load'):.2f} s",
            "Launch to first scenario, at most": f"{before:.2f} s",
        }


def long_run(options: argparse.Namespace) -> dict[str, str]:
    _, config = harness.make_book("paper", options)
    scenarios = 500_000 if options.quick else 10_000_000
    run = harness.run(config, config.parent / "plain", options.threads, "--scenarios", scenarios, *PLAIN)
    what = f"`paper`, {scenarios:,} plain scenarios"
    return {"Run": what, "Time": f"{run.process.seconds:.1f} s", "Peak memory": f"{run.process.peak_gib:.2f} GiB"}


def main() -> None:
    options = harness.race_parser(__doc__, SCENARIOS).parse_args()
    runs: dict[str, harness.Run] = {}
    harness.print_table("Scenarios per second, plain sampling", rates(options, runs))
    harness.print_table("Loading", loading(runs))
    if "paper" in runs:
        harness.print_table("A long run", [long_run(options)])


if __name__ == "__main__":
    main()
