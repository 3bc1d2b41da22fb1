"""A book with guarantees and hedges, solved exactly up to one year, or simulated densely. Neither uses the package.

The book is a config with one sector, inline `obligors` that each have at most one loan, and whole losses. A row may
have a `guarantor` and a `cover`, and the config `hedges`, `counterparties` and `groups`.

Within a year a protector pays if and only if it survives to the horizon. So given the factor, W, a group's variable and
which protectors survive, the rows are independent, and the loss is their convolution.
"""

import itertools
import math

import numpy as np
from scipy import special, stats

_REACH = 7.5  # of the quadrature, in standard deviations
_NEGLIGIBLE = 1e-15
_NODES_AT_ONCE = 512


def rows_of(model):
    """The borrowers, and then the counterparties."""
    blank = {"count": 1, "ead": 0, "lgd": 0}
    return [blank | row for row in model["obligors"] + model.get("counterparties", [])]


def _nu(model):
    return model["copula"].get("nu", math.inf)


def _threshold(pd, nu):
    return special.ndtri(pd) if math.isinf(nu) else stats.t.ppf(pd, nu)


def _pd(row, time):
    return min(1, row.get("stress", 1) * (1 - (1 - row["pd"]) ** max(time, 0)))


def _r2(model, row):
    return row["fit"] if "factors" in model else model["correlation"]["within"]


def _net_loss(model, row, time, pays):
    """What one obligor of the row loses on a default at this time. ``pays(id)`` says whether a protector does."""
    loss = row["ead"] * row["lgd"] * (time <= row.get("maturity", math.inf))
    if row.get("guarantor"):
        loss = loss * (1 - row["cover"] * pays(row["guarantor"]))
    for hedge in model.get("hedges", []):
        if hedge["obligor"] == row["id"]:
            in_force = (time > hedge.get("start", -1)) & (time <= hedge.get("maturity", math.inf))
            loss = loss - hedge["notional"] * hedge["lgd"] * in_force * (
                pays(hedge["seller"]) if "seller" in hedge else 1
            )
    return loss


def _normal_nodes(step, worst_share=1.0):
    if worst_share < 1:  # the midpoint rule would not do at the edge of a condition
        nodes, weights = np.polynomial.legendre.leggauss(int(_REACH / step))
        top = special.ndtri(worst_share)
        half = (top + _REACH + 1) / 2
        nodes = top - half * (1 - nodes)
        return nodes, weights * half * stats.norm.pdf(nodes) / worst_share
    nodes = np.arange(-_REACH, _REACH + step / 2, step)
    return nodes, step * stats.norm.pdf(nodes)


class ProtectedBook:
    """``probabilities`` are those of the ``losses``, and ``by_row`` is E[a row's loss; L = that loss]."""

    def __init__(self, model, horizon=1.0, worst_share=1.0, step=1.0):
        assert horizon <= 1
        self.model = model
        self.horizon = horizon
        self.rows = rows_of(model)
        hedges = model.get("hedges", [])
        named = {row.get("guarantor") for row in self.rows} | {hedge.get("seller") for hedge in hedges}
        self.protectors = [row["id"] for row in self.rows if row["id"] in named]
        counts = {row["id"]: row["count"] for row in self.rows}
        least = -round(sum(counts[hedge["obligor"]] * hedge["notional"] * hedge["lgd"] for hedge in hedges))
        most = round(sum(row["count"] * row["ead"] * row["lgd"] for row in self.rows))
        self.losses = np.arange(least, most + 1)
        self._angles = -2j * np.pi * np.arange(len(self.losses) // 2 + 1) / len(self.losses)

        nodes = self._nodes(worst_share, step)
        spectra = 0
        for first in range(0, nodes.shape[1], _NODES_AT_ONCE):
            for failed in itertools.product([False, True], repeat=len(self.protectors)):
                fails = dict(zip(self.protectors, failed, strict=True))
                spectra = spectra + self._spectra(nodes[:, first : first + _NODES_AT_ONCE], fails)
        laws = np.roll(np.fft.irfft(spectra, len(self.losses)), -least, axis=1)
        self.probabilities = np.where(laws[0] > _NEGLIGIBLE, laws[0], 0)
        self.by_row = laws[1:]

    def _nodes(self, worst_share, step):
        """Return the weight, the factor, W and the group's variable of each node."""
        nu = _nu(self.model)
        one = (np.zeros(1), np.ones(1))
        axes = [
            _normal_nodes(0.12 * step, worst_share),
            one if math.isinf(nu) else _normal_nodes(0.25 * step),
            _normal_nodes(0.3 * step) if "groups" in self.model else one,
        ]
        z, score, shared = (each.ravel() for each in np.meshgrid(*(axis[0] for axis in axes)))
        weight = np.prod(np.meshgrid(*(axis[1] for axis in axes)), axis=0).ravel()
        scale = np.ones(len(z)) if math.isinf(nu) else np.sqrt(stats.chi2.ppf(special.ndtr(score), nu) / nu)
        return np.array([weight, z, scale, shared])[:, weight > _NEGLIGIBLE]

    def _conditional_pd(self, row, time, nodes):
        _, z, scale, shared = nodes
        r2 = _r2(self.model, row)
        g = self.model["groups"]["correlation"] if row.get("parent") else 0
        mean = np.sqrt(r2) * z + np.sqrt((1 - r2) * g) * shared
        return special.ndtr((_threshold(_pd(row, time), _nu(self.model)) * scale - mean) / np.sqrt((1 - r2) * (1 - g)))

    def _spectra(self, nodes, fails):
        """Return the transforms of the law and of each row's part, jointly with this fate of the protectors."""
        transforms = []
        derivatives = []
        for row in self.rows:
            hedges = [hedge for hedge in self.model.get("hedges", []) if hedge["obligor"] == row["id"]]
            dates = {each.get(key, 0) for each in (row, *hedges) for key in ("start", "maturity")}
            times = sorted({min(date, self.horizon) for date in dates} | {0, self.horizon})
            pds = np.array([self._conditional_pd(row, time, nodes) for time in times])
            losses = np.array([_net_loss(self.model, row, time, lambda name: not fails[name]) for time in times[1:]])
            assert np.allclose(losses, np.rint(losses))
            waves = np.exp(np.outer(np.rint(losses), self._angles))
            defaults = np.diff(pds, axis=0).T * fails.get(row["id"], True)
            survives = (1 - pds[-1]) * (not fails.get(row["id"], False))
            one = defaults @ waves + survives[:, None]
            others = one ** (row["count"] - 1)
            transforms.append(others * one)
            derivatives.append(row["count"] * others * (defaults @ (losses[:, None] * waves)))
        ones = np.ones((1, *transforms[0].shape))
        before = np.cumprod([*ones, *transforms], axis=0)
        after = np.cumprod([*ones, *transforms[:0:-1]], axis=0)[::-1]
        return nodes[0] @ np.concatenate([before[-1:], before[:-1] * after * derivatives])

    def mean(self):
        return float(self.by_row.sum())

    def sd(self):
        return math.sqrt(self.probabilities @ (self.losses - self.mean()) ** 2)

    def exceedance(self, loss):
        return float(self.probabilities[self.losses > loss].sum())

    def var(self, level):
        beyond = self.probabilities[::-1].cumsum()[::-1] - self.probabilities
        return float(self.losses[np.argmax(beyond <= 1 - level)])

    def var_by_row(self, level):
        at = self.losses == self.var(level)
        return self.by_row[:, at].sum(axis=1) / self.probabilities[at].sum()

    def es_by_row(self, level):
        var = self.var(level)
        atom = 1 - level - self.exceedance(var)
        return (self.by_row[:, self.losses > var].sum(axis=1) + atom * self.var_by_row(level)) / (1 - level)

    def es(self, level):
        return float(self.es_by_row(level).sum())


def dense_losses(model, horizon, scenarios, seed):
    """Return each row's net loss as [row, scenario], from every obligor's default time. Any horizon will do.

    Losses are discounted at the config's yearly rate, and a loan may amortise linearly.
    """
    rng = np.random.default_rng(seed)
    nu = _nu(model)
    z = rng.standard_normal(scenarios)
    shared = rng.standard_normal(scenarios)
    scale = 1 if math.isinf(nu) else np.sqrt(rng.chisquare(nu, scenarios) / nu)
    times = {}
    for row in rows_of(model):
        r2 = _r2(model, row)
        g = model["groups"]["correlation"] if row.get("parent") else 0
        own = np.sqrt(g) * shared + np.sqrt(1 - g) * rng.standard_normal((row["count"], scenarios))
        x = (np.sqrt(r2) * z + np.sqrt(1 - r2) * own) / scale
        defaults = x <= _threshold(_pd(row, horizon), nu)
        u = special.ndtr(x[defaults]) if math.isinf(nu) else special.stdtr(nu, x[defaults])
        times[row["id"]] = np.full(x.shape, np.inf)
        times[row["id"]][defaults] = np.log1p(-u) / np.log1p(-row["pd"])

    losses = []
    for row in rows_of(model):
        time = np.minimum(times[row["id"]], horizon)
        if row.get("amortisation") == "linear":
            row["ead"] = row["ead"] * np.maximum(1 - time / row["maturity"], 0)
        loss = _net_loss(model, row, time, lambda name, time=time: times[name] > np.minimum(horizon, time + 1))
        discount = (1 + model.get("discount", 0)) ** -time
        losses.append((loss * discount * np.isfinite(times[row["id"]])).sum(axis=0))
    return np.array(losses)
