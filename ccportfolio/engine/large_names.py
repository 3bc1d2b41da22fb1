"""Names so large that their own default is a cause of the tail.

Under `auto` their own normal variables join the common ones, and so are shifted and stratified with them. Otherwise a
short run could miss a large, safe name altogether, and report a precise ES without it.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ccportfolio.engine.dependence import Dependence
from ccportfolio.model import Portfolio
from ccportfolio.model.expected import default_sizes, expected_losses

MOST_NAMES = 24
LARGE = 0.1  # of the book's loss in a bad year


def large_names(portfolio: Portfolio, dependence: Dependence) -> np.ndarray:
    """Return the rows of the single obligors that add most to the variance, among the large ones."""
    if dependence.route != "factor":
        return np.zeros(0, np.intp)
    obligors, horizon = portfolio.obligors, portfolio.horizons[-1]
    pds, sizes = default_sizes(portfolio, horizon, expected_losses(portfolio, horizon))
    sd = dependence.sd[obligors.sector]
    # Half of one sector's bad year, as sectors seldom have theirs together.
    shift = ndtri(portfolio.risk.levels[-1]) / 2 * np.sqrt(1 - sd**2)
    bad_year = (ndtr((ndtri(pds) + shift) / sd) * obligors.count) @ sizes
    rows = np.flatnonzero((sizes > LARGE * bad_year) & (obligors.count == 1) & (pds > 1e-15) & (pds < 0.5))
    return np.sort(rows[np.argsort(-pds[rows] * sizes[rows] ** 2, kind="stable")[:MOST_NAMES]])
