"""The parameters that a fit's data allow, and how a run's portfolio takes them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from benchmarks.validation import MODELS, ranges
from ccportfolio import InputError, load
from ccportfolio.calibration import fit_defaults, fit_returns
from ccportfolio.calibration.count_likelihood import CountLikelihood
from ccportfolio.calibration.counts import read_counts
from ccportfolio.calibration.draws import CountPosterior, draw_parameters
from ccportfolio.calibration.output import record_of
from ccportfolio.calibration.saved import open_fit
from ccportfolio.model import CapitalRule
from ccportfolio.validation.fitted_parts import FittedParts
from ccportfolio.validation.mixture import DrawnLosses, mixed_capital

ROWS = [{"id": name, "sector": name, "rating": "B", "ead": 1, "lgd": 1, "count": 9} for name in ("a", "b")]
OWN = {"correlation": {"within": 0.3, "between": 0.1}, "ratings": {"B": {"pd": 0.04}}, "obligors": ROWS}


def draws_of(fit, count):
    return draw_parameters(open_fit(fit), count, np.random.default_rng(1)).draws


@pytest.fixture(scope="module")
def panel():
    values = stats.multivariate_t(shape=0.4 + 0.6 * np.eye(4), df=6).rvs(160, random_state=1)
    return pd.DataFrame(values, columns=["m", "a", "b", "c"])


def test_the_draws_follow_the_posterior_on_a_grid(history):
    table = history[history["rating"] == "BB"]
    probit, loading = np.meshgrid(np.linspace(-3, -1, 81), np.linspace(0.005, 1.5, 100))
    z = np.linspace(-6, 6, 121)
    rates = special.ndtr((probit * np.sqrt(1 + loading**2))[..., None] - loading[..., None] * z)
    years = [rates**d * (1 - rates) ** (500 - d) @ stats.norm.pdf(z) for d in table["defaults"]]
    weights = np.prod(years, axis=0).ravel()
    draws = draws_of(fit_defaults(table, family="gaussian", intervals=False), 600)
    for exact, drawn in (
        (special.ndtr(probit), [draw.pds["BB"] for draw in draws]),
        (loading**2 / (1 + loading**2), [draw.level for draw in draws]),
    ):
        quantiles = np.quantile(exact.ravel(), [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf")
        assert_allclose(np.less_equal.outer(drawn, quantiles).mean(axis=0), [0.1, 0.5, 0.9], atol=0.08)


def test_the_posterior_has_its_gradient_with_two_sectors_and_a_rating_with_no_default(history):
    table = pd.concat([history, history[history["rating"] == "B"].assign(rating="A", defaults=0)])
    likelihood = CountLikelihood(read_counts(table.assign(sector=table["rating"] == "BB"), None, None), None, 32)
    point = np.array([-2.3, -1.6, -3.6, 0.3, 0.1, 0.2, 0.3])
    likelihood.adapt(point)
    posterior = CountPosterior(likelihood)
    numeric = [(posterior(point + h)[0] - posterior(point - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(point))]
    assert_allclose(posterior(point)[1], numeric, atol=1e-3)


def test_the_range_holds_the_true_capital():
    low, high = ranges(MODELS["gaussian"], 10, seed=2).T
    assert np.sum((low <= 1) & (high >= 1)) >= 7  # a true 90% fails this once in 80
    # With each year's rate seen exactly, VaR's normal quantile, -1.06, would have the error 0.5 √(1/20 + 3.09²/38).
    # That gives a ratio of ends of 4.6, and the counts' own noise adds to it.
    assert 4 < np.median(high / low) < 7


def test_draws_for_returns_have_the_fits_errors(panel):
    fit = fit_returns(panel, {"m": "a", "a": "a", "b": "b", "c": "b"}, transform="none")
    assert_allclose(np.linalg.norm(fit.deviations["matrix"], axis=0), fit.matrix_stderr)
    assert np.linalg.norm(fit.deviations["eta"]) * fit.nu**2 == pytest.approx(fit.nu_stderr)
    draws = draws_of(fit, 400)
    assert_allclose(np.std([draw.matrix for draw in draws], axis=0), fit.matrix_stderr, rtol=0.2)
    assert min(np.linalg.eigvalsh(draw.matrix)[0] for draw in draws) > 0

    # With a level of its own, a run takes only the pattern and nu from the draws.
    parts = FittedParts(open_fit(fit), load(OWN | fit.config()), level=0.1)
    drawn = parts.portfolio_at(draws[0])
    assert_allclose(drawn.correlation, draws[0].matrix * 0.1 / draws[0].matrix.diagonal().mean())
    assert (drawn.nu, parts.drawn()) == (draws[0].nu, ["the pattern of the correlations", "ν"])


def test_a_fit_on_indices_draws_each_firms_r2(panel):
    fit = fit_returns(panel, indices="m", transform="none", family="gaussian")
    config = fit.config() | {"ratings": OWN["ratings"], "obligors": [ROWS[0] | {"id": name} for name in "cba"]}
    parts = FittedParts(open_fit(fit), load(config), level=None)
    r2 = np.array([parts.portfolio_at(draw).factors.r2[::-1] for draw in draws_of(fit, 400)])
    assert_allclose(r2.std(axis=0), fit.r2["stderr"], rtol=0.15)
    assert_allclose(r2.mean(axis=0), fit.r2["r2"], atol=0.015)


def test_a_large_matrix_is_drawn_by_its_level(panel, monkeypatch):
    monkeypatch.setattr("ccportfolio.calibration.deviations._LARGEST_KEPT", 2)
    fit = fit_returns(panel, transform="none", family="gaussian")
    ratios = np.array([draw.matrix / fit.matrix for draw in draws_of(fit, 50)])
    assert_allclose(ratios[:, 0, 1], ratios[:, 2, 3])
    assert_allclose(ratios[:, 0, 0], 1)
    assert 0.05 < ratios[:, 0, 1].std() < 0.25


def test_a_level_is_drawn_and_the_books_own_pattern_and_pds_stay(fit):
    parts = FittedParts(open_fit(fit), load(OWN | {"copula": "gaussian"}), fit.correlation_level)
    parts.check()
    (draw,) = draws_of(fit, 1)
    drawn = parts.portfolio_at(draw)
    assert_allclose(drawn.correlation, draw.level * np.array([[1, 1 / 3], [1 / 3, 1]]))
    assert drawn.ratings is parts.portfolio.ratings
    assert {"the PDs", "ν"} < set(parts.held())


@pytest.mark.parametrize("level", [None, 0.0777])
def test_a_fit_that_is_not_the_runs_is_refused(fit, level):
    with pytest.raises(InputError, match="this fit is not this run's"):
        FittedParts(open_fit(fit), load(OWN | {"copula": "gaussian"}), level).check()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record.pop("counts"), "from an earlier release.* Fit the same data again"),
        (lambda record: record.update(counts=None, deviations=None), "Fit again without --no-intervals"),
        (lambda record: record.update(converged=False), "did not converge"),
        (lambda record: record.update(format_version=2), "made by a later release"),
        (lambda record: record.update(matrix=[1, 2]), "fit.json is damaged"),
    ],
)
def test_a_fit_that_nothing_can_be_drawn_from_is_refused(fit, tmp_path, change, message):
    record = record_of(fit)
    change(record)
    (tmp_path / "fit.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=message):
        open_fit(tmp_path)


@pytest.mark.parametrize("measure", ["var", "es"])
def test_the_mixture_of_exponential_losses(measure):
    means = np.tile([1.0, 3.0], 10)
    x = np.arange(0.002, 60, 0.004)
    draws = [DrawnLosses(mean, x, special.softmax(-x / mean)) for mean in means]
    var = optimize.brentq(lambda loss: np.exp(-loss / means).mean() - 0.01, 0, 60)
    exact = {"var": var, "es": var + (means * np.exp(-var / means)).mean() / 0.01}[measure] - 2
    assert mixed_capital(draws, CapitalRule(0.99, 1.0, measure)) == pytest.approx((exact, 0), abs=0.005)
