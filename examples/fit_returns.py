"""Fit sector correlations and nu to a panel of prices, and run a portfolio on the fit."""

import numpy as np
import pandas as pd

import ccportfolio
from ccportfolio.calibration import fit_returns
from ccportfolio.copula import BlockMatrix, StudentCopula, student_quantile

# Made-up prices, so that the answer is known: nu 5, within 0.4 and 0.3, between 0.2.
sectors = {f"{sector} {i}": sector for sector in ("banks", "energy") for i in range(6)}
u = StudentCopula(BlockMatrix([6, 6], [[0.4, 0.2], [0.2, 0.3]]), nu=5).sample(1_500, seed=1)
prices = pd.DataFrame(100 * np.exp(np.cumsum(0.01 * student_quantile(u, 4), axis=0)), columns=list(sectors))
prices.insert(0, "date", pd.bdate_range("2020-01-01", periods=len(prices)))

fit = fit_returns(prices, sectors)
print(f"nu = {fit.nu:.1f} +- {fit.nu_stderr:.1f}", fit.matrix.round(2), sep="\n")

obligors = [{"id": name, "sector": name, "pd": 0.01, "ead": 1e6, "lgd": 0.45, "count": 500} for name in fit.names]
result = ccportfolio.simulate(ccportfolio.load({**fit.config(), "obligors": obligors}), scenarios=10_000, seed=1)
print(result.risk.query("measure == 'es'")[["level", "value", "stderr"]])
