"""Each past year's defaults against the model's distribution for that year's obligors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccportfolio.validation.berkowitz import SIZE, BerkowitzTest
from ccportfolio.validation.history import History

BAND = (0.05, 0.95)  # the quantiles of the model's range for a year


class Backtest(NamedTuple):
    table: pd.DataFrame
    record: dict[str, Any]


def backtest(history: History, seed: int, fitted_to: dict[str, str]) -> Backtest:
    """``fitted_to`` has the hashes of the data of the run's fit, if that is known."""
    rng = np.random.default_rng(seed)
    counts = history.counts
    defaults = counts.defaults.sum(axis=1).astype(np.int64)
    simulated = history.simulate(rng)
    outcome = BerkowitzTest(simulated, rng).outcome(defaults)
    low, high = np.quantile(simulated, BAND, axis=1, method="inverted_cdf")
    years = counts.years
    table = pd.DataFrame(
        {
            "year": [int(year) for year in years] if all(map(str.isdecimal, years)) else years,
            "obligors": counts.obligors.sum(axis=1).astype(np.int64),
            "defaults": defaults,
            "expected": history.expected,
            "percentile": outcome.percentiles,
            "low": low,
            "high": high,
        }
    )
    record = {
        "p_value": outcome.p_value,
        "rejected": outcome.p_value <= SIZE,
        "size": SIZE,
        "statistic": outcome.statistic,
        "critical_value": outcome.critical_value,
        "mean_score": outcome.mean,
        "sd_score": outcome.sd,
        "years": len(years),
        "in_sample": any(digest in fitted_to.values() for digest in counts.input_hashes.values()),
        "input_hashes": counts.input_hashes,
        "notes": history.notes,
    }
    return Backtest(table, record)
