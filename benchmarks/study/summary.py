"""What the trials show, by kind of figure, and the bounds that they must keep."""

import numpy as np
import pandas as pd

LEAST_COVERAGE = 0.93  # of a kind, over random books
LEAST_COVERAGE_OF_A_BOOK = 0.9  # over seeds
FAR = 5  # stated errors
MOST_FAR_OFF = 0.001  # the share of figures that may be that far off with no warning
MOST_OVERSTATEMENT = 2  # the median of stated over true error
LEAST_SEEDS = 5  # from which a figure's true error is estimated
LEAST_RUNS = 25  # of all books together, from which the median of such estimates is more than noise
MEDIAN_NORMAL_MISS = 0.6745  # the median of |z| where errors are right


def claimed(figures: pd.DataFrame) -> pd.DataFrame:
    """The figures whose error is claimed to hold."""
    return figures[~figures["smoothed"]]


def judged(figures: pd.DataFrame) -> pd.DataFrame:
    """The figures that count towards coverage. The further runs of a random book only show its true errors."""
    return claimed(figures[figures["counted"]])


def far_off(figures: pd.DataFrame) -> pd.Series:
    return (figures["z"] > FAR) & ~figures["covered"] & ~figures["warned"]


def overstatement(figures: pd.DataFrame) -> float:
    """The median of stated over true error, where the true one is the root mean square miss over a figure's seeds.

    A figure that is right to the solver's precision in every seed, as VaR on an atom can be, has no such ratio.
    """
    squares = figures.assign(stated=figures["stderr"] ** 2, true=(figures["value"] - figures["exact"]) ** 2)
    by_figure = squares.groupby(["book", "kind", "label"])
    means = by_figure[["stated", "true", "miss"]].mean()
    seeds = by_figure.size()
    known = means[(seeds >= LEAST_SEEDS) & (means["miss"] > 0)]
    if seeds[known.index].groupby("book").max().sum() < LEAST_RUNS:
        return np.nan
    return float(np.sqrt(known["stated"] / known["true"]).median())


def overstatement_by_spread(figures: pd.DataFrame) -> float:
    """The same from one run of each book: 0.6745 over the median |z|. It reads low for figures that jump by atoms."""
    distance = (figures["value"] - figures["exact"]).abs()
    resolved = (figures["stderr"] > figures["solver_error"]) & (distance > 1e-9 * figures["exact"].abs() + 1e-12)
    return float(MEDIAN_NORMAL_MISS / (distance / figures["stderr"])[resolved].median())


def summarise(figures: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A row for each value of ``by``."""
    rows = {}
    for key, part in figures.groupby(by, sort=False):
        counted = judged(part)
        rows[key] = {
            "figures": len(counted),
            "covered": counted["covered"].mean(),
            "far_off": int(far_off(counted).sum()),
            "by_seeds": overstatement(claimed(part)),
            "by_spread": overstatement_by_spread(counted),
            "smoothed": int(part["counted"].sum()) - len(counted),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(by).reset_index()


def worst_books(figures: pd.DataFrame, number: int) -> pd.DataFrame:
    """The worst figure of each of the books that miss by most stated errors with no warning."""
    missed = judged(figures).query("not covered and not warned")
    return missed.sort_values("z", ascending=False, kind="stable").drop_duplicates("book").head(number)
