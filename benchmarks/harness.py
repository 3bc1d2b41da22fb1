"""What the benchmarks share: options, timed processes and Markdown tables."""

import argparse
import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks import books

ROOT = Path(__file__).parents[1]
CCPORTFOLIO = (sys.executable, "-m", "ccportfolio")
QUICK_SHRINK = 20  # --quick divides the obligors by this

# A process starts with its parent's peak memory, so a small process in between does the measuring.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(f"\\n{time.perf_counter() - start} {peak}")
sys.exit(status)
"""


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_gib: float
    output: str


@dataclass(frozen=True)
class Run:
    """A finished ``ccportfolio run``: its process, its folder and its run.json."""

    process: Process
    folder: Path
    record: dict[str, Any]

    def stages(self, *names: str) -> float:
        return sum(self.record["timings"][name] for name in names)


def option_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that the benchmark works")
    return parser


def process_parser(description: str | None, choices: Iterable[str]) -> argparse.ArgumentParser:
    """The options of a benchmark that times whole processes."""
    parser = option_parser(description)
    parser.add_argument("--book", choices=list(choices), action="append", help="only this one; may be repeated")
    parser.add_argument("--book-seed", type=int, default=1, help="draws other books of the same kind")
    parser.add_argument("--work", type=Path, default=ROOT / "benchmarks" / "work", help="folder for books and runs")
    parser.add_argument("--threads", type=int, default=2)
    return parser


def race_parser(description: str | None, choices: Iterable[str]) -> argparse.ArgumentParser:
    """The same, for a benchmark that can run CCruncher too."""
    parser = process_parser(description, choices)
    parser.add_argument("--ccruncher", type=Path, metavar="PATH", help="the ccruncher-cmd program of CCruncher 2.6.1")
    return parser


def make_book(name: str, options: argparse.Namespace, scale: int = 1) -> tuple[books.Book, Path]:
    """Draw and write a book at the size that the options ask for; return it and its config."""
    obligors = scale * books.OBLIGORS[name]
    if options.quick:
        obligors = max(obligors // QUICK_SHRINK, min(obligors, 100))
    book = books.draw(name, obligors, getattr(options, "book_seed", 1))
    return book, books.write(book, options.work / f"{name}-{obligors}")


def timed(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Process:
    """Run a command to its end, and measure its wall time and peak resident memory."""
    words = [str(word) for word in command]
    done = subprocess.run(
        [sys.executable, "-S", "-c", _STOPWATCH, *words],
        # An installed program has its bytecode, so the first run of a checkout must be let to write it.
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "", **(environment or {})},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = figures.split()
    return Process(float(seconds), int(peak) / 2**30, output)


def run(config: Path, out: Path, threads: int, *words: object, environment: Mapping[str, str] | None = None) -> Run:
    """Time ``ccportfolio run`` as a process of its own, with further command-line ``words``."""
    command = [*CCPORTFOLIO, "run", config, "--out", out, "--overwrite", "--quiet"]
    process = timed([*command, "--threads", threads, *words], environment)
    return Run(process, out, json.loads((out / "run.json").read_text(encoding="utf-8")))


def median_and_range(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    if len(ordered) == 1:
        return f"{ordered[0]:{form}}"
    return f"{statistics.median(ordered):{form}} ({ordered[0]:{form}} to {ordered[-1]:{form}})"


def print_table(title: str, rows: Iterable[Mapping[str, str]]) -> None:
    """Print rows as a Markdown table, each as soon as it comes."""
    print(f"\n{title}\n")
    for number, row in enumerate(rows):
        if number == 0:
            print("| " + " | ".join(row) + " |\n|" + "---|" * len(row))
        print("| " + " | ".join(row.values()) + " |", flush=True)


def marked(text: str, fine: bool, misses: list[str]) -> str:
    """A table's cell, which is put in bold and added to ``misses`` unless it is fine."""
    if fine:
        return text
    misses.append(text)
    return f"**{text}**"
