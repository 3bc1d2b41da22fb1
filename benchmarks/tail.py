"""ES 99.9% to a 0.1% standard error, beside CCruncher; the errors of the contributions; and the other commands.

`starter` is the first run of the config that `init` writes, to its own precision, with nothing compiled.
`deals-command` prices one deal against the run of `corporate-deals`. `benchmarks.speed` times every book.

CCruncher's time is extrapolated: the scenarios that it needs, over the rate that it reaches in this run. With
Y = (L - VaR)+, the variance of ES from n scenarios in antithetic pairs is (Var Y + Cov(Y, Y')) / (n (1 - a)²).
Var Y comes from our weighted scenarios, which pin it down far better than CCruncher's few in the tail. The covariance
is put at its least possible value, -(E Y)², which favours CCruncher. The time that its own output implies is shown too.

The two programs take turns, and the ratio is the median over those pairs.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import books, ccruncher, harness

LEVEL = 0.999
DEALS = 1000


@dataclass(frozen=True)
class Case:
    book: str
    settings: tuple[str, ...] = ()


CASES = {
    **{book: Case(book) for book in ("paper", "sovereign", "corporate", "bank")},
    "corporate-basel": Case("corporate", settings=("basel.asset_class=corporate",)),
    "corporate-deals": Case("corporate", settings=("deals=deals.parquet", "risk.hurdle=12%")),
}
COMMANDS = ("deals-command", "starter")


@dataclass(frozen=True)
class Trial:
    run: harness.Run
    var: float
    es: float
    es_stderr: float
    excess_variance: float  # per scenario, of the best that antithetic pairs can do
    contributions: pd.DataFrame


@dataclass
class Bench:
    """Runs the cases, and keeps what the later tables need."""

    options: argparse.Namespace
    trials: dict[str, list[Trial]] = field(default_factory=dict)
    rivals: dict[str, list[ccruncher.Simulation]] = field(default_factory=dict)

    @property
    def precision(self) -> float:
        return 0.005 if self.options.quick else 0.001

    @property
    def seeds(self) -> range:
        return range(1, 1 + self.options.repeats)

    def _trial(self, config: Path, out: Path, seed: int, words: list[str]) -> Trial:
        precision = f"simulation.precision={self.precision}"
        run = harness.run(config, out, self.options.threads, "--seed", seed, "--set", precision, *words)
        if not run.record["precision"]["met"]:
            raise SystemExit(f"{config} did not reach its precision: {run.record['precision']}")
        at_end = [("horizon", "==", run.record["horizons"][-1])]
        at_level = [*at_end, ("level", "==", LEVEL)]
        risk = pd.read_parquet(out / "risk.parquet", filters=at_level).set_index("measure")
        scenarios = pd.read_parquet(out / "scenarios.parquet", columns=["loss", "weight"], filters=at_end)
        excess = np.maximum(scenarios["loss"] - risk.value["var"], 0)
        variance = scenarios["weight"] @ excess**2 - 2 * (scenarios["weight"] @ excess) ** 2
        shares = pd.read_parquet(out / "contributions.parquet", columns=["es", "es_stderr"], filters=at_level)
        return Trial(run, risk.value["var"], risk.value["es"], risk.stderr["es"], variance, shares)

    def measure(self, name: str) -> list[Trial]:
        if name not in self.trials:
            case, options = CASES[name], self.options
            book, config = harness.make_book(case.book, options)
            if name == "corporate-deals":
                books.write_deals(book, DEALS, config.parent / "deals.parquet")
                books.write_deals(book, 1, config.parent / "deal.parquet")
            out, words = config.parent / name, [word for setting in case.settings for word in ("--set", setting)]
            harness.run(config, out, options.threads, "--scenarios", 256, *words)  # compiles

            def trial(seed: int) -> Trial:
                return self._trial(config, out, seed, words)

            if case.settings:
                self.trials[name] = [trial(seed) for seed in self.seeds]
            else:
                found = ccruncher.take_turns(trial, options.repeats, book, config.parent, options)
                self.trials[name], self.rivals[name] = found
        return self.trials[name]

    def command(self, name: str) -> harness.Process:
        if name == "deals-command":
            folder = self.measure("corporate-deals")[-1].run.folder
            return harness.timed([*harness.CCPORTFOLIO, "deals", folder, folder.parent / "deal.parquet"])
        with tempfile.TemporaryDirectory() as empty:
            book, cache = Path(empty) / "book", {"NUMBA_CACHE_DIR": f"{empty}/numba"}
            harness.timed([*harness.CCPORTFOLIO, "init", book])
            return harness.run(book / "portfolio.yaml", book / "run", self.options.threads, environment=cache).process


def _cost(name: str, turns: list[harness.Process]) -> dict[str, str]:
    return {
        "Book": f"`{name}`",
        "Seconds, median (range)": harness.median_and_range([process.seconds for process in turns], ".1f"),
        "Peak memory": f"{max(process.peak_gib for process in turns):.2f} GiB",
    }


def _time_rows(bench: Bench, names: list[str]) -> Iterator[dict[str, str]]:
    for name in names:
        trials = bench.measure(name)
        es = [trial.es for trial in trials]
        yield _cost(name, [trial.run.process for trial in trials]) | {
            "Scenarios": f"{np.median([trial.run.record['scenarios'] for trial in trials]):,.0f}",
            "ES 99.9%": f"{np.mean(es):.4g}",
            "Stated error": f"{np.mean([trial.es_stderr / trial.es for trial in trials]):.3%}",
            "Spread between seeds": f"{np.std(es, ddof=1) / np.mean(es):.3%}" if len(es) > 1 else "",
        }


def _contribution_row(name: str, trials: list[Trial]) -> dict[str, str]:
    es, errors = (np.array([trial.contributions[column] for trial in trials]) for column in ("es", "es_stderr"))
    size = np.abs(es.mean(axis=0))
    stated = errors[:, size > 0] / size[size > 0]
    # The median of a standard deviation from few seeds is too low, by this known factor.
    shortfall = np.sqrt(stats.chi2.median(len(trials) - 1) / (len(trials) - 1))
    seen = es.std(axis=0, ddof=1)[size > 0] / size[size > 0] / shortfall
    return {"Book": f"`{name}`", "Stated": f"{np.median(stated):.2%}", "Seen between seeds": f"{np.median(seen):.2%}"}


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.3g} h" if seconds > 3600 else f"{seconds:,.0f} s"


def _rival_row(name: str, trials: list[Trial], rivals: list[ccruncher.Simulation], target: float) -> dict[str, str]:
    var, es = np.mean([(trial.var, trial.es) for trial in trials], axis=0)
    rates, losses = np.array([rival.rate for rival in rivals]), np.concatenate([rival.losses for rival in rivals])
    rate = np.median(rates)
    pairs = np.maximum(losses - var, 0).reshape(-1, 2).mean(axis=1)
    per_variance = 1 / ((1 - LEVEL) * target * es) ** 2
    needed = np.mean([trial.excess_variance for trial in trials]) * per_variance
    its_es, its_error = var + pairs.mean() / (1 - LEVEL), pairs.std() / np.sqrt(len(pairs)) / (1 - LEVEL)
    ratios = needed / rates / [trial.run.process.seconds for trial in trials]
    return {
        "Book": f"`{name}`",
        "Scenarios per second": f"{rate:,.0f}",
        "Its ES 99.9%": f"{its_es:.3g} ± {its_error / its_es:.1%}",
        "Scenarios needed": f"{needed:.3g}",
        "Time, extrapolated": _duration(needed / rate),
        "by its own output's variance": _duration(2 * pairs.var() * per_variance / rate),
        "Ratio to ccportfolio, median (range)": harness.median_and_range(ratios, ",.1f"),
    }


def main() -> None:
    parser = harness.race_parser(__doc__, [*CASES, *COMMANDS])
    parser.add_argument("--repeats", type=int, default=3, help="runs of each book, each with a seed of its own")
    options = parser.parse_args()
    bench, chosen = Bench(options), options.book or [*CASES, *COMMANDS]
    if names := [name for name in chosen if name in CASES]:
        title = f"The whole process, to ES 99.9% ± {bench.precision:.1%}, {options.threads} threads"
        harness.print_table(title, _time_rows(bench, names))
    if names and options.repeats > 1:
        rows = (_contribution_row(name, bench.trials[name]) for name in names)
        harness.print_table("Median relative error of the obligors' ES contributions", rows)
    if raced := [name for name in names if bench.rivals.get(name)]:
        rows = (_rival_row(name, bench.trials[name], bench.rivals[name], bench.precision) for name in raced)
        harness.print_table(f"CCruncher to the same error, antithetic, {options.threads} threads", rows)
    if commands := [name for name in chosen if name in COMMANDS]:
        rows = (_cost(name, [bench.command(name) for _ in bench.seeds]) for name in commands)
        harness.print_table("Other commands", rows)


if __name__ == "__main__":
    main()
