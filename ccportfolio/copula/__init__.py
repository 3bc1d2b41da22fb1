"""Block algebra, Gaussian and t copulas, and rank correlations."""

from ccportfolio.copula.bivariate import joint_default_probability, tail_dependence
from ccportfolio.copula.block import BlockMatrix
from ccportfolio.copula.block_cholesky import BlockCholesky, InverseBlockCholesky
from ccportfolio.copula.dense import ldl
from ccportfolio.copula.elliptical import GaussianCopula, StudentCopula
from ccportfolio.copula.empirical import normal_scores_correlation, pseudo_observations
from ccportfolio.copula.parametrisation import Parametrisation, Spherical, VanOest
from ccportfolio.copula.rank_correlation import (
    approximate_latent_from_spearman,
    approximate_spearman_from_latent,
    kendall_from_latent,
    latent_from_kendall,
    latent_from_spearman,
    spearman_from_latent,
    spearman_h,
)
from ccportfolio.copula.repair import blame, nearest_valid
from ccportfolio.copula.student import student_cdf, student_logpdf, student_quantile

__all__ = [
    "BlockCholesky",
    "BlockMatrix",
    "GaussianCopula",
    "InverseBlockCholesky",
    "Parametrisation",
    "Spherical",
    "StudentCopula",
    "VanOest",
    "approximate_latent_from_spearman",
    "approximate_spearman_from_latent",
    "blame",
    "joint_default_probability",
    "kendall_from_latent",
    "latent_from_kendall",
    "latent_from_spearman",
    "ldl",
    "nearest_valid",
    "normal_scores_correlation",
    "pseudo_observations",
    "spearman_from_latent",
    "spearman_h",
    "student_cdf",
    "student_logpdf",
    "student_quantile",
    "tail_dependence",
]
