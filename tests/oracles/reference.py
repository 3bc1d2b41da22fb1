"""A slow, literal reading of the model, straight from a config: EL as an integral, and a dense simulator.

It takes inline tables, times in years, and a correlation given as a matrix or as factors. Under migration its
exposures are bullets, and under Frye-Jacobs undiscounted bullets with a fixed LGD.
"""

import itertools
import re
from collections import defaultdict
from functools import partial

import numpy as np
from scipy import integrate, stats

from tests.oracles.factor_model import FactorModel
from tests.oracles.migration import Migration, default_curves

FAMILIES = {
    "beta": stats.beta,
    "uniform": lambda a, b: stats.uniform(a, b - a),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "exponential": lambda mean: stats.expon(scale=mean),
    "normal": stats.norm,
}


class Amount:
    """An EAD or an LGD: a number, a number with a standard deviation, or a distribution floored at 0."""

    def __init__(self, value, sd=None):
        self.law, self.mean = None, value
        if sd:
            size = value * (1 - value) / sd**2 - 1
            self.law = stats.beta(value * size, (1 - value) * size)
        elif isinstance(value, str):
            family, arguments = re.fullmatch(r"(\w+)\((.*)\)", value).groups()
            self.law = FAMILIES[family](*map(float, arguments.split(",")))
            self.mean = self.law.expect(lb=0) if family == "normal" else self.law.mean()

    def draw(self, size, rng):
        return np.full(size, self.mean) if self.law is None else np.maximum(self.law.rvs(size, random_state=rng), 0)


def lgd_of(row):
    return Amount(row["lgd"], row.get("lgd_sd")) if "lgd" in row else None


class Marginal:
    """The law of an obligor's default time."""

    def __init__(self, obligor, ratings):
        if ratings and "transitions" in ratings:
            ratings = default_curves(ratings)
        spec = {"pd": obligor["pd"]} if "pd" in obligor else ratings[obligor["rating"]]
        self.weibull, self.defaulted = spec.get("weibull"), spec.get("pd") == 1
        if self.weibull or self.defaulted:
            return
        curve = spec.get("curve") or {1: spec["pd"] if "pd" in spec else -np.expm1(-spec["hazard"])}
        times, hazards = [0, *curve], [0, *(-np.log1p(-pd) for pd in curve.values())]
        last_hazard = (hazards[-1] - hazards[-2]) / (times[-1] - times[-2])
        self.times, self.hazards = [*times, times[-1] + 1000], [*hazards, hazards[-1] + 1000 * last_hazard]

    def cdf(self, t):
        if self.defaulted:
            return 1.0
        if self.weibull:
            return -np.expm1(-((t / self.weibull["scale"]) ** self.weibull["shape"]))
        return -np.expm1(-np.interp(t, self.times, self.hazards))

    def time(self, u):
        if self.defaulted:
            return np.zeros_like(u)
        if self.weibull:
            return self.weibull["scale"] * (-np.log1p(-u)) ** (1 / self.weibull["shape"])
        return np.interp(-np.log1p(-u), self.hazards, self.times)


def discount_factor(discount, t):
    if discount is None:
        return 1.0
    curve = discount.get("curve")
    rate = np.interp(t, list(curve), list(curve.values())) if curve else discount["rate"]
    factors = {"annual": (1 + rate) ** -t, "continuous": np.exp(-rate * t), "simple": 1 / (1 + rate * t)}
    return factors[discount.get("compounding", "annual")]


def outstanding(exposure, t):
    """The share of its EAD that an exposure has at time t."""
    maturity, style = exposure.get("maturity", np.inf), exposure.get("amortisation", "bullet")
    start = exposure.get("start", 0)
    live = (start <= t) & (t <= maturity)
    term = maturity - max(start, 0)
    if style == "annuity" and exposure["rate"] != 0:
        growth = 1 + exposure["rate"]
        return live * (1 - growth ** -(maturity - t)) / (1 - growth**-term)
    return live * (1.0 if style == "bullet" else (maturity - t) / term)


class Obligor:
    """One obligor row. Each of ``pieces`` is (exposure, after, until, EAD, LGD), with no LGD if it is the obligor's."""

    def __init__(self, row, config):
        self.row, self.count, self.lgd = row, row.get("count", 1), lgd_of(row)
        self.marginal, self.discount = Marginal(row, config.get("ratings")), config.get("discount")
        moves = "migration" in config and "pd" not in row
        self.migration = Migration(config, partial(discount_factor, self.discount)) if moves else None
        self.pieces = [(row, -np.inf, np.inf, Amount(row["ead"]), None)] if "ead" in row else []
        for exposure in config.get("exposures", []):
            if exposure["obligor"] == row["id"]:
                steps = [step for step in config.get("schedules", []) if step["exposure"] == exposure["id"]]
                after = -np.inf
                for step in steps or [exposure]:
                    until = step.get("until", np.inf)
                    self.pieces.append((exposure, after, until, Amount(step["ead"]), lgd_of(step) or lgd_of(exposure)))
                    after = until

    def _share(self, exposure, after, until, t):
        return ((after < t) & (t <= until)) * outstanding(exposure, t) * discount_factor(self.discount, t)

    def mean_loss(self, t):
        return sum(self._share(*span, t) * ead.mean * (lgd or self.lgd).mean for *span, ead, lgd in self.pieces)

    def draw_losses(self, t, rng):
        """Yield each piece's exposure, and its loss for defaults at the times t."""
        shared = self.lgd and self.lgd.draw(len(t), rng)
        for *span, ead, lgd in self.pieces:
            yield span[0], self._share(*span, t) * ead.draw(len(t), rng) * (lgd.draw(len(t), rng) if lgd else shared)

    def expected_loss(self, horizon):
        """The integral of the mean loss over the default time, taken in u = F(t) and split where the loss jumps."""
        jumps = {t for e, _, until, *_ in self.pieces for t in (until, e.get("start", 0), e.get("maturity", 0))}
        jumps |= {*getattr(self.marginal, "times", ()), *(self.discount or {}).get("curve", ())}
        edges = sorted({0.0, *(self.marginal.cdf(t) for t in (*jumps, horizon) if t <= horizon)})
        parts = [
            integrate.quad(lambda u: self.mean_loss(self.marginal.time(u)), low, high, epsabs=0, epsrel=1e-10)[0]
            for low, high in itertools.pairwise(edges)
        ]
        return self.count * sum(parts)


def expected_losses(config, horizon):
    """EL by obligor row."""
    return np.array([Obligor(row, config).expected_loss(horizon) for row in config["obligors"]])


def factor_model(config, rows):
    return FactorModel(config, [row.marginal.cdf(1) for row in rows])


def _latent_by_cholesky(config, rows, members, scenarios, rng):
    sector = [config["sectors"].index(rows[i].row["sector"]) for i in members]
    matrix = np.array(config["correlation"]["matrix"])[np.ix_(sector, sector)]
    np.fill_diagonal(matrix, 1)
    return np.linalg.cholesky(matrix) @ rng.standard_normal((len(members), scenarios))


def _latent_by_factors(model, factors, members, rng):
    shared = {label: rng.standard_normal(len(factors)) for label in dict.fromkeys(model.group)}
    for i in members:
        g = model.group_correlation if model.group[i] else 0
        own = np.sqrt(g) * shared[model.group[i]] + np.sqrt(1 - g) * rng.standard_normal(len(factors))
        yield factors @ model.loadings[i] + model.noise[i] * own


def simulate(config, scenarios, seed, by=lambda obligor, exposure: "all"):
    """Return losses as {key: horizon × scenario}, drawing every obligor's latent variable in every scenario."""
    rng, horizons = np.random.default_rng(seed), np.array(config.get("horizons", [1]))
    rows = [Obligor(row, config) for row in config["obligors"]]
    members = [i for i, row in enumerate(rows) for _ in range(row.count)]
    if {"factors", "groups", "lgd_model"} & set(config) or "sectors" not in config:
        model = factor_model(config, rows)
        factors = rng.multivariate_normal(np.zeros(len(model.names)), model.correlation, scenarios)
        latent = _latent_by_factors(model, factors, members, rng)
    else:
        latent = _latent_by_cholesky(config, rows, members, scenarios, rng)
    nu = config["copula"].get("nu")
    s, law = (np.sqrt(rng.chisquare(nu, scenarios) / nu), stats.t(nu)) if nu else (np.ones(scenarios), stats.norm())
    losses = defaultdict(lambda: np.zeros((len(horizons), scenarios)))
    for i, gaussian in zip(members, latent, strict=True):
        obligor, x = rows[i], gaussian / s
        (hit,) = np.nonzero(x <= law.ppf(obligor.marginal.cdf(horizons.max())))
        t = obligor.marginal.time(law.cdf(x[hit]))
        for (exposure, drawn), (*_, lgd) in zip(obligor.draw_losses(t, rng), obligor.pieces, strict=True):
            maturity = exposure.get("maturity", np.inf)
            for horizon, total in zip(horizons, losses[by(obligor.row, exposure)], strict=True):
                loss = drawn * (t <= horizon)
                if config.get("lgd_model") == "frye-jacobs":
                    pd, mean = obligor.marginal.cdf(min(horizon, maturity)), (lgd or obligor.lgd).mean
                    loss *= model.frye_jacobs(i, pd, mean, factors[hit], s[hit]) / mean
                if (migration := obligor.migration) and maturity >= horizon:
                    rating = obligor.row["rating"]
                    state = np.searchsorted(law.ppf(migration.cumulative(rating, horizon)), x)
                    total += migration.losses(exposure, rating, horizon)[state]
                    loss *= migration.discount(horizon) / migration.discount(t)
                elif migration:
                    loss *= migration.discount(maturity) / migration.discount(t)
                    loss += migration.discount(maturity) * migration.coupon(exposure) * (t <= maturity)
                total[hit] += loss
    return dict(losses)
