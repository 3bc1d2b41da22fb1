"""Are the stated errors honest? Many seeds of `ccportfolio.simulate` on awkward books whose answers are known exactly.

For runs of a fixed count and runs to a precision, a table gives the share of 95% intervals that hold the exact value,
and the stated standard error over the true one, which is the root mean square distance from the exact value and so
includes any bias. The last table gives the CPU time in which `auto` and `none` reach the same error of ES, set-up
included. Exits with status 1 if a figure in bold is outside its bound. With fewer than 200 seeds, a book's bounds
allow for the greater noise.
"""

import argparse
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import ccportfolio
from benchmarks import harness
from benchmarks.study import page, summary
from benchmarks.study.exact import label
from benchmarks.study.stated import stated_figures
from benchmarks.study.workers import spread
from tests.oracles import laws
from tests.oracles.books import HARD
from tests.oracles.lumpy import LUMPY, STRESSES
from tests.oracles.models import MODELS

FAMILIES = {"hard": HARD, "lumpy": LUMPY, "models": MODELS}
BOOKS = HARD | LUMPY | MODELS
LEVEL = 0.999
MEASURES = {"el": "EL", "var": "VaR", "es": "ES"}
SEEDS = 200  # for which the bounds are set
BRIEF_SEEDS = 25
FALSE_ALARM = 0.01  # with fewer seeds, the chance that a book which is just on a bound is found outside it
LEAST_FOR_A_NAME = 0.8
ERROR_FACTOR = 1.5
MOST_SLOWDOWN = 2
LONGEST_PLAIN_RUN = 16  # times the scenarios of `auto`; the time of a longer one is extrapolated
ORACLE_ERROR = 5e-5  # as a share of the exact value


@dataclass(frozen=True)
class Study:
    """Figures are named `es` for a measure, `es change` for its change under the stress, `name` for a contribution."""

    exact: dict[str, Any]
    runs: pd.DataFrame  # each seed's figures, with their errors and intervals, indexed by figure
    scenarios: int  # of the median run

    def _by_seed(self, figure: str, column: str) -> np.ndarray:
        return self.runs.loc[[figure], column].to_numpy().reshape(-1, np.size(self.exact[figure]))

    def misses(self, figure: str) -> np.ndarray:
        """Each estimate less the exact value, by seed and by name."""
        return self._by_seed(figure, "value") - self.exact[figure]

    def coverage(self, figure: str) -> np.ndarray:
        """The share of intervals that hold the exact value: one number, or one for each name."""
        exact = self.exact[figure]
        slack = ORACLE_ERROR * np.abs(exact) + 1e-9
        low = self._by_seed(figure, "low")
        high = self._by_seed(figure, "high")
        return ((low <= exact + slack) & (exact - slack <= high)).mean(axis=0).squeeze()

    def true_error(self, figure: str) -> float:
        return float(np.sqrt((self.misses(figure) ** 2).mean()))

    def stated_error(self, figure: str) -> float:
        return float(np.sqrt((self._by_seed(figure, "stderr") ** 2).mean()))

    def stated_over_true(self, figure: str) -> float:
        floor = ORACLE_ERROR * abs(self.exact[figure])  # below which the oracle cannot tell the two apart
        return max(self.stated_error(figure), floor) / max(self.true_error(figure), floor)


def _measures(book: Any) -> dict[str, float]:
    return {"el": laws.expected_loss(book.law), "var": book.var(LEVEL), "es": book.es(LEVEL)}


def exact_figures(name: str) -> dict[str, Any]:
    book = BOOKS[name]
    base = _measures(book)
    stressed = _measures(STRESSES[name][1]) if name in STRESSES else {}
    changes = {f"{measure} change": value - base[measure] for measure, value in stressed.items()}
    return base | changes | {"name": book.es_by_row(LEVEL), "plain": laws.shortfall_deviation(book.law, LEVEL)}


def _runs(name: str, seeds: Iterable[int], arguments: dict[str, Any]) -> Iterator[tuple[pd.DataFrame, int]]:
    """Each seed's figures, and its number of scenarios."""
    stresses = {"stresses": [{"name": "stress", **STRESSES[name][0]}]} if name in STRESSES else {}
    config = BOOKS[name].config(risk={"levels": [LEVEL]}, **stresses)
    portfolio = ccportfolio.load(config)
    horizon = config.get("horizons", [1])[-1]
    wanted = [("name", ("name es", label(horizon, LEVEL, row["id"]))) for row in config["obligors"]]
    for measure in MEASURES:
        where = label(horizon) if measure == "el" else label(horizon, LEVEL)
        wanted.append((measure, (measure, where)))
        if stresses:
            wanted.append((f"{measure} change", (f"change of {measure}", f"{where} stress")))
    for seed in seeds:
        result = ccportfolio.simulate(portfolio, seed=seed, threads=1, **arguments)
        stated = stated_figures(result, ["risk", "contributions", "changes"] if stresses else ["risk", "contributions"])
        table = pd.DataFrame([stated[key] for _, key in wanted], index=[figure for figure, _ in wanted])
        yield table, result.run["scenarios"]


def study(name: str, seeds: int, **arguments: Any) -> Study:
    """Run a book with these arguments of ``simulate``, once for each seed."""
    tables, scenarios = zip(*_runs(name, range(seeds), arguments), strict=True)
    return Study(exact_figures(name), pd.concat(tables), int(np.median(scenarios)))


def _seconds(name: str, scenarios: int, method: str) -> float:
    """The median CPU time of a whole run."""
    portfolio = ccportfolio.load(BOOKS[name].config(risk={"levels": [LEVEL]}))
    seconds = []
    for _ in range(3):
        start = time.process_time()
        ccportfolio.simulate(portfolio, scenarios=scenarios, seed=0, threads=1, variance_reduction=method)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds))


def _race(job: tuple[str, Study]) -> tuple[float, float, float]:
    """The seconds of `auto`, then the scenarios and seconds in which plain sampling reaches its true error of ES."""
    name, found = job
    needed = (found.exact["plain"] / max(found.true_error("es"), ORACLE_ERROR * found.exact["es"])) ** 2
    timed = int(np.clip(needed, 1000, LONGEST_PLAIN_RUN * found.scenarios))
    seconds = _seconds(name, timed, "none")
    if needed > timed + 1:
        set_up = _seconds(name, 1000, "none")
        seconds = set_up + max(seconds - set_up, 0) * needed / timed
    return _seconds(name, found.scenarios, "auto"), needed, seconds


def _least_share(bound: float, seeds: int) -> float:
    return bound if seeds >= SEEDS else stats.binom.ppf(FALSE_ALARM, seeds, bound) / seeds


def _error_bounds(seeds: int) -> tuple[float, float]:
    """On the stated error over the true one, whose estimate from n seeds is off by a factor of sqrt(χ² / n)."""
    noise = np.ones(2) if seeds >= SEEDS else np.sqrt(stats.chi2.ppf([1 - FALSE_ALARM, FALSE_ALARM], seeds) / seeds)
    return 1 / (ERROR_FACTOR * noise[0]), ERROR_FACTOR / noise[1]


def _share(value: Any, least: float, misses: list[str]) -> str:
    return harness.marked(f"{float(value):.1%}", value >= least, misses)


def _honesty_row(name: str, found: Study, seeds: int, misses: list[str]) -> dict[str, str]:
    least = _least_share(summary.LEAST_COVERAGE_OF_A_BOOK, seeds)
    row = {"Book": name, "Scenarios": f"{found.scenarios:,}"}
    for measure, title in MEASURES.items():
        row[f"{title} covered"] = _share(found.coverage(measure), least, misses)
    row["Names' ES, mean"] = _share(found.coverage("name").mean(), least, misses)
    row["worst"] = _share(found.coverage("name").min(), _least_share(LEAST_FOR_A_NAME, seeds), misses)
    changes = [_share(found.coverage(f"{measure} change"), least, misses) for measure in MEASURES if name in STRESSES]
    row["Change of EL, VaR, ES"] = ", ".join(changes)
    low, high = _error_bounds(seeds)
    for measure in "el", "es":
        ratio = found.stated_over_true(measure)
        row[f"{MEASURES[measure]} error, stated / true"] = harness.marked(f"{ratio:.2f}", low <= ratio <= high, misses)
    return row


def _print_together(studies: list[Study], seeds: int, misses: list[str]) -> None:
    """With few seeds it is this line that can show a fault."""
    least = _least_share(summary.LEAST_COVERAGE, seeds * len(studies))
    shares = []
    for figure, title in (MEASURES | {"name": "names' ES"}).items():
        share = np.mean([found.coverage(figure).mean() for found in studies])
        shares.append(f"{title} {_share(share, least if len(studies) > 1 else 0, misses)}")
    print(f"\nCovered over these books together: {', '.join(shares)}.")


def _time_row(name: str, found: Study, race: tuple[float, float, float], misses: list[str]) -> dict[str, str]:
    auto, needed, plain = race
    return {
        "Book": name,
        "True error of ES": f"{found.true_error('es') / found.exact['es']:.2%}",
        "`auto`": f"{auto:.2f} s",
        "Plain scenarios for that error": f"{needed:,.0f}",
        "`none`": f"{plain:.2f} s",
        "`none` / `auto`": harness.marked(f"{plain / auto:,.2f}", auto <= MOST_SLOWDOWN * plain, misses),
    }


def _options() -> argparse.Namespace:
    parser = harness.option_parser(__doc__)
    parser.add_argument(
        "--seeds", type=int, help=f"default: {SEEDS}, or {BRIEF_SEEDS} with --brief, or 10 with --quick"
    )
    parser.add_argument("--brief", action="store_true", help="few seeds, runs to a precision only, and no timing")
    parser.add_argument("--mode", choices=["count", "precision"], help="only these runs; default: both")
    parser.add_argument("--scenarios", type=int, default=10_000, help="of a run with a fixed count")
    parser.add_argument("--precision", type=float, default=0.01, help="of a run to a precision")
    parser.add_argument("--method", choices=["auto", "antithetic", "none"], default="auto")
    parser.add_argument(
        "--book", choices=[*FAMILIES, *BOOKS], action="append", help="a book or family; may be repeated"
    )
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--write", type=Path, metavar="PAGE", help="put the tables into this page of the docs")
    return parser.parse_args()


def _study_mode(options: argparse.Namespace, mode: str, misses: list[str]) -> None:
    seeds = options.seeds or (10 if options.quick else BRIEF_SEEDS if options.brief else SEEDS)
    names = [name for chosen in options.book or FAMILIES for name in FAMILIES.get(chosen, [chosen])]
    if mode == "count":
        words = f"of {options.scenarios:,} scenarios"
        length = {"scenarios": options.scenarios}
    else:
        words = f"to a precision of {options.precision:.2%}"
        length = {"precision": options.precision}
    run = partial(study, seeds=seeds, variance_reduction=options.method, **length)
    studies = dict(zip(names, spread(run, names, options.processes), strict=True))
    with page.copied_to(options.write, f"awkward books, {mode}"):
        title = f"Level {LEVEL:.1%}, `{options.method}`, {seeds} runs {words}"
        harness.print_table(title, (_honesty_row(name, found, seeds, misses) for name, found in studies.items()))
        _print_together(list(studies.values()), seeds, misses)
    if mode == "count" and options.method == "auto" and not options.brief:
        races = dict(zip(names, spread(_race, studies.items(), options.processes), strict=True))
        with page.copied_to(options.write, "awkward books, time"):
            rows = (_time_row(name, studies[name], race, misses) for name, race in races.items())
            harness.print_table("CPU time to the same error of ES, one thread, set-up included", rows)


def main() -> None:
    options = _options()
    for part in "count", "precision", "time":
        page.check(options.write, f"awkward books, {part}")
    modes = [options.mode] if options.mode else ["precision"] if options.brief else ["count", "precision"]
    misses: list[str] = []
    for mode in modes:
        _study_mode(options, mode, misses)
    if misses and not options.quick:
        raise SystemExit(f"{len(misses)} figures are outside their bounds.")


if __name__ == "__main__":
    main()
