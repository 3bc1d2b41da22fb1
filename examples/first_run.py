"""Simulate a book given as a DataFrame, read its risk, and save the run."""

import numpy as np
import pandas as pd

import ccportfolio

rng = np.random.default_rng(1)
loans = pd.DataFrame(
    {
        "id": [f"loan {n}" for n in range(2000)],
        "sector": rng.choice(["farming", "building", "retail"], 2000),
        "pd": rng.uniform(0.002, 0.05, 2000),
        "ead": rng.lognormal(11, 1, 2000),
        "lgd": 0.45,
    }
)
portfolio = ccportfolio.load(
    {"copula": {"family": "t", "nu": 6}, "correlation": {"within": 0.15, "between": 0.06}, "obligors": loans}
)
result = ccportfolio.simulate(portfolio, precision=0.002, seed=1)

print(result.risk)
print(result.contributions.query("level == 0.999").nlargest(5, "es"))
result.write("runs/first_run", overwrite=True)
