"""Fit a PD and a correlation to ten made-up years of default counts, and see how little they say about nu."""

import pandas as pd

from ccportfolio.calibration import fit_defaults

defaults = [9, 14, 31, 22, 8, 5, 12, 44, 17, 10]
counts = pd.DataFrame({"year": range(2015, 2025), "sector": "retail", "rating": "BB", "obligors": 1_200})
fit = fit_defaults(counts.assign(defaults=defaults))

print(f"PD {fit.pd[0]:.2%}, from {fit.pd_interval[0, 0]:.2%} to {fit.pd_interval[1, 0]:.2%}")
low, high = fit.matrix_interval[:, 0, 0]
print(f"Correlation {fit.matrix[0, 0]:.3f}, from {low:.3f} to {high:.3f}")
print(*fit.warnings, sep="\n")
