"""Are the stated errors honest? Many seeds on awkward books whose answers are known exactly.

The first table gives the share of 95% intervals that hold the exact value, and the stated standard error over the true
one, which is the root mean square distance from the exact value and so includes any bias. The second gives the CPU time
in which `auto` and `none` reach the same error of ES, set-up included. Exits with status 1 if a book misses a target.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ccportfolio
from benchmarks import harness
from ccportfolio.analysis.figures import Figures, bounds_of
from ccportfolio.engine.case import prepare
from ccportfolio.engine.common import sampler_of
from ccportfolio.engine.scenarios import simulate_chunk
from ccportfolio.risk.sample import Sample
from tests.oracles import laws
from tests.oracles.books import HARD
from tests.oracles.exact import ExactBook

LEVEL = 0.999
MEASURES = {"el": "EL", "var": "VaR", "es": "ES"}
LEAST_COVERAGE = 0.9
ERROR_FACTOR = 1.5
MOST_SLOWDOWN = 2
LONGEST_PLAIN_RUN = 16  # times the scenarios of `auto`; the time of a longer one is extrapolated


@dataclass(frozen=True)
class Study:
    book: ExactBook
    scenarios: int
    seconds: float  # of the median run
    runs: pd.DataFrame  # the rows of every seed's risk table, indexed by measure

    def exact(self, measure: str) -> float:
        law = self.book.law
        return {"el": laws.expected_loss(law), "var": law.var(LEVEL), "es": laws.expected_shortfall(law, LEVEL)}[
            measure
        ]

    def coverage(self, measure: str) -> float:
        rows, exact = self.runs.loc[measure], self.exact(measure)
        return float(((rows["ci_low"] <= exact * (1 + 1e-8)) & (exact * (1 - 1e-8) <= rows["ci_high"])).mean())

    def true_error(self, measure: str) -> float:
        return float(np.sqrt(((self.runs.loc[measure, "value"] - self.exact(measure)) ** 2).mean()))

    def stated_over_true(self, measure: str) -> float:
        return float(np.sqrt((self.runs.loc[measure, "stderr"] ** 2).mean())) / self.true_error(measure)


def _timed_run(book: ExactBook, scenarios: int, method: str, repeats: int = 3) -> tuple[float, pd.DataFrame]:
    """Return the median CPU time of a whole run, and its risk table at seed 0."""
    portfolio, seconds = ccportfolio.load(book.config(risk={"levels": [LEVEL]})), []
    for _ in range(repeats):
        start = time.process_time()
        result = ccportfolio.simulate(portfolio, scenarios=scenarios, seed=0, threads=1, variance_reduction=method)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), result.risk


def _risk_tables(book: ExactBook, scenarios: int, seeds: int, method: str) -> Iterator[pd.DataFrame]:
    """Make only the risk table of each seed, and fit the sampling law once: a whole run takes many times as long."""
    portfolio = ccportfolio.load(book.config(risk={"levels": [LEVEL]}, simulation={"variance_reduction": method}))
    case, horizon = prepare(portfolio, 0), portfolio.horizons[-1]
    bounds = bounds_of(portfolio, case, horizon)
    for seed in range(seeds):
        sampler = sampler_of(case.dependence, seed, method == "antithetic", case.mixture)
        chunk = simulate_chunk(replace(case, sampler=sampler), 0, scenarios)
        sample = Sample.from_arrays(chunk.loss[-1, 0], chunk.weight, case.replicates)
        yield pd.DataFrame(row for row, _ in Figures.of(portfolio, horizon, sample, bounds).rows())


def study(book: ExactBook, scenarios: int, seeds: int, method: str = "auto", repeats: int = 1) -> Study:
    seconds, whole = _timed_run(book, scenarios, method, repeats)
    with threadpool_limits(1, "blas"):
        tables = list(_risk_tables(book, scenarios, seeds, method))
    figures = ["value", "stderr", "ci_low", "ci_high"]
    assert tables[0][figures].equals(whole[figures]), "the short cut differs from a whole run"
    return Study(book, scenarios, seconds, pd.concat(tables).set_index("measure"))


def plain_equivalent(found: Study) -> tuple[float, float]:
    """Return the scenarios and the seconds in which plain sampling reaches the study's true error of ES."""
    needed = (laws.shortfall_deviation(found.book.law, LEVEL) / found.true_error("es")) ** 2
    timed = int(min(needed, LONGEST_PLAIN_RUN * found.scenarios))
    seconds = _timed_run(found.book, timed, "none")[0]
    if needed > timed + 1:
        set_up = _timed_run(found.book, 1000, "none")[0]
        seconds = set_up + (seconds - set_up) * needed / timed
    return needed, seconds


def _marked(text: str, fine: bool, misses: list[str]) -> str:
    if not fine:
        misses.append(text)
    return text if fine else f"**{text}**"


def _honesty_row(name: str, found: Study, misses: list[str]) -> dict[str, str]:
    row = {"Book": name}
    for measure, label in MEASURES.items():
        share = found.coverage(measure)
        row[f"{label} covered"] = _marked(f"{share:.1%}", share >= LEAST_COVERAGE, misses)
    for measure in "el", "es":
        ratio = found.stated_over_true(measure)
        fine = 1 / ERROR_FACTOR <= ratio <= ERROR_FACTOR
        row[f"{MEASURES[measure]} error, stated / true"] = _marked(f"{ratio:.2f}", fine, misses)
    return row


def _time_row(name: str, found: Study, misses: list[str]) -> dict[str, str]:
    needed, seconds = plain_equivalent(found)
    return {
        "Book": name,
        "True error of ES": f"{found.true_error('es') / found.exact('es'):.2%}",
        "`auto`": f"{found.seconds:.2f} s",
        "Plain scenarios for that error": f"{needed:,.0f}",
        "`none`": f"{seconds:.2f} s",
        "`none` / `auto`": _marked(f"{seconds / found.seconds:,.2f}", found.seconds <= MOST_SLOWDOWN * seconds, misses),
    }


def main() -> None:
    parser = harness.option_parser(__doc__)
    parser.add_argument("--seeds", type=int, help="default: 200, or 10 with --quick")
    parser.add_argument("--scenarios", type=int, help="default: 20,000, or 10,000 with --quick")
    parser.add_argument("--method", choices=["auto", "antithetic", "none"], default="auto")
    parser.add_argument("--book", choices=HARD, action="append", help="only this book; may be repeated")
    options = parser.parse_args()
    seeds = options.seeds or (10 if options.quick else 200)
    scenarios = options.scenarios or (10_000 if options.quick else 20_000)
    studies: dict[str, Study] = {}
    misses: list[str] = []

    def honesty(name: str) -> dict[str, str]:
        studies[name] = study(HARD[name], scenarios, seeds, options.method, repeats=3)
        return _honesty_row(name, studies[name], misses)

    title = f"Level {LEVEL:.1%}, `{options.method}`, {seeds} seeds of {scenarios:,} scenarios; bold misses its target"
    harness.print_table(title, map(honesty, options.book or HARD))
    if options.method == "auto":
        rows = (_time_row(name, found, misses) for name, found in studies.items())
        harness.print_table("CPU time to the same error of ES, one thread, set-up included", rows)
    if misses and not options.quick:  # a few seeds miss by chance
        raise SystemExit(f"{len(misses)} figures miss their targets.")


if __name__ == "__main__":
    main()
