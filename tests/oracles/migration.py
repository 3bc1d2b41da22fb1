"""Rating migration read straight from a config: the chance of each end rating, and a bullet bond's value in it.

The transition matrix is inline and yearly, with default last. `curves` is a DataFrame and `values` a DataFrame or a
list of rows, labelled by their first column.
"""

import numpy as np
import pandas as pd


def transition_power(ratings, years):
    rows = np.array(ratings["transitions"])[: len(ratings["names"]) - 1]
    matrix = np.vstack([rows / rows.sum(axis=1, keepdims=True), np.eye(rows.shape[1])[-1]])
    return np.linalg.matrix_power(matrix, round(years))


def default_curves(ratings, longest=10):
    """The ratings of a transition matrix as cumulative PD curves."""
    pds = {years: transition_power(ratings, years)[:, -1] for years in range(1, longest + 1)}
    return {name: {"curve": {t: pds[t][r] for t in pds}} for r, name in enumerate(ratings["names"][:-1])}


class Migration:
    def __init__(self, config, discount):
        """``discount`` gives the discount factor from a time to today."""
        self.spec, self.ratings, self.discount = config["migration"], config["ratings"], discount
        self.names = self.ratings["names"][:-1]

    def cumulative(self, rating, horizon):
        """The chance of ending in default, in the worst rating or below, and so on up to the second best."""
        row = transition_power(self.ratings, horizon)[self.names.index(rating)]
        return np.minimum(row[::-1].cumsum()[:-1], 1)

    def values(self, exposure, horizon):
        """The value at the horizon in each rating, best first, with the flow due that day."""
        if "values" in self.spec:
            table = pd.DataFrame(self.spec["values"])
            if "horizon" in table:
                table = table[table["horizon"] == horizon]
            return table.set_index("exposure").loc[exposure["id"], self.names].to_numpy(float)
        frequency, left = exposure.get("frequency", 1), exposure["maturity"] - horizon
        waits = np.maximum(left - np.arange(int(left * frequency + 1e-9) + 1) / frequency, 0)
        flows = exposure["ead"] * (exposure.get("rate", 0) / frequency + (np.arange(len(waits)) == 0))
        return (1 + self._zero_rates(horizon, np.maximum(waits, 1e-3))) ** -waits @ flows

    def coupon(self, exposure):
        if "values" in self.spec:
            return 0
        return exposure["ead"] * exposure.get("rate", 0) / exposure.get("frequency", 1)

    def interest_to_come(self, exposure, horizon):
        """The part of the running coupon that is not yet earned at the horizon. A default loses a whole coupon."""
        periods = (exposure.get("maturity", horizon) - horizon) * exposure.get("frequency", 1)
        return self.coupon(exposure) * (periods - np.floor(periods + 1e-9))

    def _zero_rates(self, horizon, waits):
        if "curves" in self.spec:
            curves = self.spec["curves"].set_index("rating")
            tenors = [float(label.removesuffix("y")) for label in curves]
            return np.array([np.interp(waits, tenors, curves.loc[name]) for name in self.names])
        forward = (self.discount(horizon) / self.discount(horizon + waits)) ** (1 / waits) - 1
        return forward + np.array([self.spec["spreads"][name] for name in self.names])[:, None]

    def losses(self, exposure, rating, horizon):
        """The discounted loss in each end state, from default up. In default, it is before the LGD's share."""
        values = self.values(exposure, horizon)
        claim = exposure["ead"] - self.interest_to_come(exposure, horizon)
        return self.discount(horizon) * (values[self.names.index(rating)] - np.r_[claim, values[::-1]])
