"""Hold `optimise` to its claims.

    python -m benchmarks.optimise --ten-names 20   # so many random books, against the exact linear programme
    python -m benchmarks.optimise --config FILE    # a book with `returns`, against cutting the worst RAROC

The second runs both proposals on the same random numbers, which neither has seen, so that their difference has a small
error. It times whole processes on one thread.
"""

import argparse
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ccportfolio
from benchmarks.harness import CCPORTFOLIO, marked, print_table
from tests.oracles.ten_names import NAMES, TenNames

MOST_EXCESS = 0.01  # over the exact optimum
MOST_RUNS = 15
FRESH_SEED = 4321


def ten_names(seeds: range, misses: list[str]) -> None:
    def row(seed: int) -> dict[str, str]:
        rng = np.random.default_rng([seed, 1])
        book = TenNames.draw(seed, seed % 2 == 1, nu=rng.choice([np.inf, 6]), level=rng.choice([0.99, 0.999]))
        keep = rng.choice([0.95, 0.85, 0.7])
        high = rng.choice([1, 1, 2])
        run = ccportfolio.simulate(ccportfolio.load(book.config()), threads=1)
        found = ccportfolio.optimise(run, keep_income=keep, bounds=(0, high), points=0, threads=1)
        exact = book.es_less_el(found.positions["scale"].to_numpy())
        excess = exact / book.least(keep, [(0, high)] * NAMES) - 1
        stated = found.frontier.iloc[1]
        miss = stated["es_less_el_change"] - (exact - book.es_less_el(np.ones(NAMES)))
        return {
            "Seed": str(seed),
            "Book": f"{'guarantees, ' * (seed % 2)}ν {book.nu:g}, {book.level:.1%}, keep {keep:.0%}, up to {high}",
            "Planes": str(found.record["search"]["runs"]),
            "Over the optimum": marked(f"{excess:.3%}", excess <= MOST_EXCESS, misses),
            "Stated gain's miss, in errors": f"{miss / stated['es_less_el_change_stderr']:+.1f}",
        }

    print_table("ES less EL of the proposal, worked out exactly", map(row, seeds))


def cpu_seconds(*words: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*map(str, [*CCPORTFOLIO, *words]), "--quiet", "--threads", "1"], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def worst_raroc_cut(returns: pd.DataFrame, keep_income: float) -> pd.DataFrame:
    """Sell the borrowers that use capital, the worst RAROC first, until the income is spent. The last goes in part."""
    obligors = returns[returns["segmentation"] == "obligor"]
    obligors = obligors.assign(net=obligors["income"] - obligors["el"])
    to_spend = (1 - keep_income) * obligors["net"].sum()
    users = obligors[obligors["capital"] > 0]
    users = users.iloc[np.argsort(users["net"] / users["capital"])]
    left = to_spend - (users["net"].cumsum() - users["net"])
    sold = np.where(users["net"] <= 0, 1, np.clip(left / users["net"], 0, 1))
    return pd.DataFrame({"segment": users["segment"].astype(str), "scale": 1 - sold})


def against_raroc(config: Path, keep_income: float, misses: list[str]) -> None:
    with tempfile.TemporaryDirectory() as work:
        run = Path(work, "run")
        out = Path(work, "optimised")
        one_run = cpu_seconds("run", config, "--out", run)
        optimising = cpu_seconds("optimise", run, "--out", out, "--keep-income", keep_income)
        cut = Path(work, "cut.parquet")
        worst_raroc_cut(ccportfolio.read_result(run).returns, keep_income).to_parquet(cut, index=False)
        both = {
            "include": str(run / "inputs" / "portfolio.yaml"),
            "positions": {"file": str(cut)},
            "stresses": [{"name": "optimise", "set": {"positions.file": str(out / "proposed_scales.parquet")}}],
        }
        fresh = ccportfolio.simulate(ccportfolio.load(both, [f"simulation.seed={FRESH_SEED}"]), threads=1)
        our_income = pd.read_parquet(out / "frontier.parquet").set_index("book")["income_less_el"]["proposal"]

    rule = fresh.run["capital"]
    changes = fresh.stress[fresh.stress["horizon"] == rule["horizon"]]
    el = changes[changes["measure"] == "el_analytic"].iloc[0]
    book = fresh.returns[fresh.returns["segmentation"] == "book"].iloc[0]

    def row(measure: str) -> dict[str, str]:
        tail = changes[(changes["measure"] == measure) & (changes["level"] == rule["level"])].iloc[0]
        ours = tail["value"] - el["value"]
        difference = tail["change"] - el["change"]
        is_fine = measure != "es" or difference < -2 * tail["change_stderr"]
        return {
            "Measure": f"{measure.upper()} less EL",
            "Worst RAROC cut": f"{ours - difference:,.0f}",
            "optimise": f"{ours:,.0f}",
            "Difference": marked(f"{difference:,.0f} ± {tail['change_stderr']:,.0f}", is_fine, misses),
        }

    print_table(f"Keeping {keep_income:.0%} of the income less EL, on fresh scenarios", map(row, ["es", "var"]))
    print(f"\nIncome less EL: {book['income'] - book['el']:,.0f} after the cut, and {our_income:,.0f} after optimise.")
    ratio = optimising / one_run
    print(f"optimise took {optimising:.1f} CPU s: {marked(f'{ratio:.1f}', ratio <= MOST_RUNS, misses)} times one run.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ten-names", type=int, default=0, metavar="BOOKS")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--config", type=Path)
    parser.add_argument("--keep-income", type=float, default=0.95)
    options = parser.parse_args()
    if not (options.ten_names or options.config):
        parser.error("give --ten-names or --config")
    misses: list[str] = []
    if options.ten_names:
        ten_names(range(options.first_seed, options.first_seed + options.ten_names), misses)
    if options.config:
        against_raroc(options.config, options.keep_income, misses)
    raise SystemExit(bool(misses))


if __name__ == "__main__":
    main()
