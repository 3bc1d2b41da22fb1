import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ccportfolio import InputError
from ccportfolio.calibration import fit_joint
from ccportfolio.calibration.joint import JointLikelihood
from ccportfolio.copula import Spherical, VanOest

MATRIX = np.array([[1, 0.8, -0.5, 0.2], [0.8, 1, -0.3, 0], [-0.5, -0.3, 1, 0.4], [0.2, 0, 0.4, 1]])
FAMILIES = [stats.gamma, stats.beta, stats.norm, stats.genextreme]
TRUTH = [{"a": 0.6, "scale": 3}, {"a": 2, "b": 0.8}, {"loc": 5000, "scale": 300}, {"c": -0.1, "loc": 1, "scale": 2}]


@pytest.fixture(scope="module")
def data():
    u = stats.norm.cdf(stats.multivariate_normal(cov=MATRIX).rvs(1000, random_state=1))
    return np.column_stack([family.ppf(p, **truth) for family, truth, p in zip(FAMILIES, TRUTH, u.T, strict=True)])


@pytest.mark.parametrize("form", [VanOest(), Spherical()], ids=["van Oest", "spherical"])
def test_recovers_the_model(data, form):
    fit = fit_joint(data, FAMILIES, form)
    assert fit.converged
    assert (np.abs(fit.matrix - MATRIX) <= 3.5 * fit.matrix_stderr).all()
    for found, errors, truth in zip(fit.parameters, fit.parameter_stderr, TRUTH, strict=True):
        assert found.keys() == truth.keys()
        assert all(abs(found[name] - truth[name]) < 3.5 * errors[name] < abs(truth[name]) for name in truth)
    z = np.column_stack([stats.norm.ppf(law.cdf(x)) for law, x in zip(fit.marginals, data.T, strict=True)])
    own = sum(law.logpdf(x).sum() for law, x in zip(fit.marginals, data.T, strict=True))
    copula = stats.multivariate_normal(cov=fit.matrix).logpdf(z).sum() - stats.norm.logpdf(z).sum()
    assert fit.log_likelihood == pytest.approx(own + copula)


def test_normal_marginals_give_the_closed_form():
    x = stats.multivariate_normal(mean=[1, 2, 3, 4], cov=MATRIX).rvs(400, random_state=2)
    fit, sample = fit_joint(x, stats.norm), np.corrcoef(x.T)
    assert_allclose(fit.matrix, sample, atol=1e-4)
    assert_allclose(fit.matrix_stderr, (1 - sample**2) / 20, atol=1e-4)
    assert_allclose([[p["loc"], p["scale"]] for p in fit.parameters], np.c_[x.mean(0), x.std(0)], atol=1e-4)


@pytest.mark.parametrize("form", [VanOest(), Spherical()], ids=["van Oest", "spherical"])
def test_gradient_against_finite_differences(data, form):
    likelihood = JointLikelihood(data[:100], FAMILIES, form)
    point = likelihood.start() + 0.02
    numeric = [(likelihood(point + h)[0] - likelihood(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    assert_allclose(likelihood(point)[1], numeric, atol=1e-4)


def test_a_likelihood_without_a_maximum_is_not_converged(data):
    fit = fit_joint(data[:100, [0, 0]], stats.gamma)
    assert not fit.converged
    assert np.isnan(fit.matrix_stderr).all()


@pytest.mark.parametrize(
    ("marginals", "message"),
    [
        (stats.beta, r"column 0 must vary, and lie inside \(0, 1\) for beta"),
        ([stats.norm] * 2, "one for each of the 4 columns"),
        (stats.norm(), "give continuous SciPy families"),
    ],
)
def test_bad_input(data, marginals, message):
    with pytest.raises(InputError, match=message):
        fit_joint(data, marginals)
