"""The copula library: the block Cholesky factor of a large book, and block draws beside SciPy's dense ones."""

import argparse
import time
from collections.abc import Callable

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from ccportfolio.copula import BlockMatrix, StudentCopula

SECTORS = 20
NU = 5


def _matrix(dimension: int) -> BlockMatrix:
    loadings = np.linspace(0.3, 0.7, SECTORS)
    return BlockMatrix([dimension // SECTORS] * SECTORS, np.outer(loadings, loadings) * (1 + np.eye(SECTORS)) / 2)


def _seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def factor(dimension: int) -> None:
    matrix = _matrix(dimension)
    print(f"Block factor, {dimension:,} obligors in {SECTORS} sectors: {_seconds(matrix.cholesky):.3f} s (target 2 s)")
    lower, x = matrix.cholesky(), np.random.default_rng(1).normal(size=dimension)
    print(f"  writing out the paper's H as well: {_seconds(lower.columns):.3f} s")
    print(f"  L x: {_seconds(lambda: lower.multiply(x)):.3f} s; inverse L x: {_seconds(lambda: lower.solve(x)):.3f} s")
    print(f"  largest error after both: {np.abs(lower.solve(lower.multiply(x)) - x).max():.1g}")


def draws(dimension: int, count: int) -> None:
    matrix = _matrix(dimension)
    dense, rng = matrix.dense(), np.random.default_rng(1)
    ours = _seconds(lambda: StudentCopula(matrix, NU).sample(count, seed=1))
    theirs = _seconds(lambda: stats.t.cdf(stats.multivariate_t.rvs(shape=dense, df=NU, size=count, random_state=1), NU))
    # SciPy factorises the matrix in each call, so its cost for each further draw is timed apart, step by step.
    lower = np.linalg.cholesky(dense)
    mixers = np.sqrt(rng.chisquare(NU, (count, 1)) / NU)
    further = _seconds(lambda: stats.t.cdf(rng.normal(size=(count, dimension)) @ lower.T / mixers, NU))
    print(f"{count:,} t copula draws of dimension {dimension:,}: {ours:.2f} s")
    print(f"  SciPy's multivariate_t and t CDF: {theirs:.1f} s, {theirs / ours:.0f} times as long (target 10)")
    print(f"  the same steps with the dense factor given: {further:.1f} s, {further / ours:.0f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    options = parser.parse_args()
    with threadpool_limits(1):
        factor(10_000 if options.quick else 1_000_000)
        draws(*((200, 100) if options.quick else (5_000, 2_000)))


if __name__ == "__main__":
    main()
