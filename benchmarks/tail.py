"""The whole `ccportfolio run` process, with contributions and all output, to ES 99.9% at a 0.1% standard error.

CCruncher's time is extrapolated: the scenarios that it needs, over the rate that it reaches in this run. With
Y = (L - VaR)+, the variance of ES from n scenarios in antithetic pairs is (Var Y + Cov(Y, Y')) / (n (1 - a)²).
Var Y comes from our weighted scenarios, which pin it down far better than CCruncher's few in the tail. The covariance
is put at its least possible value, -(E Y)², which favours CCruncher. The time that its own output implies is shown too.

The two programs take turns, and the ratio is the median over those pairs, since a shared machine's speed drifts.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import ccruncher, harness

LEVEL = 0.999
SEEDS = {"paper": 9, "bank": 5, "retail": 3}


@dataclass(frozen=True)
class Trial:
    run: harness.Run
    var: float
    es: float
    es_stderr: float
    excess_variance: float  # per scenario, of the best that antithetic pairs can do
    contributions: pd.DataFrame


def _trial(config: Path, seed: int, target: float, threads: int) -> Trial:
    run = harness.run(
        config, config.parent / "tail", threads, "--seed", seed, "--set", f"simulation.precision={target}"
    )
    if not run.record["precision"]["met"]:
        raise SystemExit(f"{config} did not reach its precision: {run.record['precision']}")
    at_level = [("level", "==", LEVEL)]
    risk = pd.read_parquet(run.folder / "risk.parquet", filters=at_level).set_index("measure")
    scenarios = pd.read_parquet(run.folder / "scenarios.parquet")
    excess = np.maximum(scenarios["loss"] - risk.value["var"], 0)
    variance = scenarios["weight"] @ excess**2 - 2 * (scenarios["weight"] @ excess) ** 2
    shares = pd.read_parquet(run.folder / "contributions.parquet", columns=["es", "es_stderr"], filters=at_level)
    return Trial(run, risk.value["var"], risk.value["es"], risk.stderr["es"], variance, shares)


def _time_row(name: str, trials: list[Trial]) -> dict[str, str]:
    seconds, es = [trial.run.process.seconds for trial in trials], [trial.es for trial in trials]
    return {
        "Book": f"`{name}`",
        "Seeds": str(len(trials)),
        "Seconds, median (range)": harness.median_and_range(seconds, ".1f"),
        "Peak memory": f"{max(trial.run.process.peak_gib for trial in trials):.2f} GiB",
        "Scenarios": f"{np.median([trial.run.record['scenarios'] for trial in trials]):,.0f}",
        "ES 99.9%": f"{np.mean(es):.4g}",
        "Stated error": f"{np.mean([trial.es_stderr / trial.es for trial in trials]):.3%}",
        "Spread between seeds": f"{np.std(es, ddof=1) / np.mean(es):.3%}",
    }


def _stage_row(name: str, trials: list[Trial]) -> dict[str, str]:
    stages = pd.DataFrame([trial.run.record["timings"] for trial in trials])
    stages["start-up and exit"] = [trial.run.process.seconds for trial in trials] - stages.sum(axis=1)
    return {"Book": f"`{name}`"} | {stage: f"{seconds:.2f}" for stage, seconds in stages.median().items()}


def _contribution_row(name: str, trials: list[Trial]) -> dict[str, str]:
    es = np.array([trial.contributions["es"] for trial in trials])
    stated = np.array([trial.contributions["es_stderr"] for trial in trials]) / es.mean(axis=0)
    # The median of a standard deviation from few seeds is too low, by this known factor.
    shortfall = np.sqrt(stats.chi2.median(len(trials) - 1) / (len(trials) - 1))
    seen = es.std(axis=0, ddof=1) / es.mean(axis=0) / shortfall
    return {"Book": f"`{name}`", "Stated": f"{np.median(stated):.2%}", "Seen between seeds": f"{np.median(seen):.2%}"}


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
        "Time, extrapolated": f"{needed / rate / 3600:.3g} h",
        "by its own output's variance": f"{2 * pairs.var() * per_variance / rate / 3600:.3g} h",
        "Ratio to ccportfolio, median (range)": harness.median_and_range(ratios, ",.0f"),
    }


def _measure(name: str, options: argparse.Namespace, target: float) -> tuple[list[Trial], list[ccruncher.Simulation]]:
    book, config = harness.make_book(name, options)
    harness.run(config, config.parent / "tail", options.threads, "--scenarios", 1000)  # compiles
    turns = 2 if options.quick else SEEDS[name]
    return ccruncher.take_turns(
        lambda seed: _trial(config, seed, target, options.threads), turns, book, config.parent, options
    )


def main() -> None:
    options = harness.process_options(__doc__)
    target = 0.005 if options.quick else 0.001
    results, rivals = {}, []
    for name in SEEDS:
        results[name], theirs = _measure(name, options, target)
        if theirs:
            rivals.append(_rival_row(name, results[name], theirs, target))
    for title, row in {
        f"The whole process, to ES 99.9% ± {target:.1%}, {options.threads} threads": _time_row,
        "Seconds by stage, median": _stage_row,
        "Median relative error of the obligors' ES contributions": _contribution_row,
    }.items():
        harness.print_table(title, (row(name, trials) for name, trials in results.items()))
    if rivals:
        harness.print_table(f"CCruncher to the same error, antithetic, {options.threads} threads", rivals)


if __name__ == "__main__":
    main()
