"""Calibration: a large block fit, and van Oest's study of two parametrisations."""

import argparse
import time

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from ccportfolio.calibration import fit_joint, fit_returns
from ccportfolio.copula import Spherical, VanOest


def block_fit(names: int, sectors: int, days: int, nu: float = 5.0) -> None:
    rng = np.random.default_rng(1)
    loadings, sector = rng.uniform(0.4, 0.7, sectors), np.arange(names) % sectors
    matrix = np.outer(loadings, loadings) * (1 + np.eye(sectors)) / 2
    factors = rng.multivariate_normal(np.zeros(sectors), matrix, days)
    x = factors[:, sector] + np.sqrt(1 - loadings[sector] ** 2) * rng.normal(size=(days, names))
    x /= np.sqrt(rng.chisquare(nu, (days, 1)) / nu)
    start = time.perf_counter()
    fit = fit_returns(x, dict(enumerate(sector)), transform="none")
    print(
        f"Block fit of {names:,} names, {sectors} sectors and {days:,} days, with standard errors: "
        f"{time.perf_counter() - start:.1f} s (target 20 s)\n"
        f"  converged {fit.converged}; nu {fit.nu:.2f} ± {fit.nu_stderr:.2f} (true {nu:g}); "
        f"largest error in the matrix {np.abs(fit.matrix - matrix).max():.3f}"
    )


def random_factor(size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a Cholesky factor whose diagonal falls, and whose rows split the rest of their length at random."""
    factor = np.zeros((size, size))
    for i, own in enumerate(np.r_[1, np.sort(rng.uniform(size=size - 1))[::-1]]):
        cuts = np.sort(rng.uniform(size=max(i - 1, 0)))
        factor[i, :i] = np.sqrt((1 - own) * np.diff(np.r_[0, cuts, 1])[:i]) * rng.choice([-1, 1], i)
        factor[i, i] = np.sqrt(own)
    return factor


def study_data(families: list, rng: np.random.Generator, rows: int = 500) -> np.ndarray:
    """Draw from a Gaussian copula, with marginals whose two parameters are standard lognormal."""
    u = stats.norm.cdf(rng.normal(size=(rows, len(families))) @ random_factor(len(families), rng).T)
    columns = []
    for family, column, (a, b) in zip(families, u.T, rng.lognormal(size=(len(families), 2)), strict=True):
        law = family(a, scale=b) if family is stats.gamma else family(a, b)
        # A small shape puts draws on the ends of the support by rounding.
        columns.append(np.clip(law.ppf(column), 1e-300, np.nextafter(law.support()[1], 0)))
    return np.column_stack(columns)


def van_oest_study(size: int, data_sets: int, with_beta: bool) -> None:
    families = [stats.gamma] * (size // 2) + [stats.beta if with_beta else stats.gamma] * (size // 2)
    failures, seconds, gap = np.zeros(2, int), np.zeros(2), 0.0
    for seed in range(data_sets):
        data, fits = study_data(families, np.random.default_rng([size, seed])), []
        for i, form in enumerate((VanOest(), Spherical())):
            start = time.perf_counter()
            fits.append(fit_joint(data, families, form))
            seconds[i] += time.perf_counter() - start
            failures[i] += not fits[i].converged
        gap = max(gap, abs(fits[0].log_likelihood - fits[1].log_likelihood))
    print(f"M = {size}, {'gamma and beta' if with_beta else 'gamma'} marginals, {data_sets} data sets:")
    for name, failed, total in zip(("van Oest", "spherical"), failures, seconds, strict=True):
        print(f"  {name:<10} {failed} failures to converge, {total / data_sets:.2f} s a fit")
    print(f"  their log likelihoods differ by at most {gap:.1g}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--beta", action="store_true", help="make half of the study's marginals beta")
    options = parser.parse_args()
    with threadpool_limits(1):
        block_fit(*((40, 2, 200) if options.quick else (2000, 20, 1000)))
        for size in (6,) if options.quick else (6, 24):
            van_oest_study(size, 1 if options.quick else 50, options.beta)


if __name__ == "__main__":
    main()
