"""From the correlations as written to a valid matrix of latent correlations."""

from dataclasses import dataclass

import numpy as np

from ccportfolio.copula import BlockMatrix, blame, latent_from_kendall, latent_from_spearman, nearest_valid
from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.model import Correlation
from ccportfolio.inputs.context import Context, listed
from ccportfolio.model import Portfolio
from ccportfolio.model.routes import needs_cholesky

_NEARLY_SINGULAR = 1e-8
_ROUNDING = 1e-10  # of an eigenvalue that is 0


@dataclass(frozen=True)
class Blocks:
    """The sectors, with their numbers of obligors."""

    names: tuple[str, ...]
    sizes: np.ndarray

    def matrix(self, values: np.ndarray) -> BlockMatrix:
        return BlockMatrix(self.sizes, values)

    def pair(self, r: int, s: int) -> str:
        first, second = quote(self.names[r]), quote(self.names[s])
        return f"within {first}" if r == s else f"between {first} and {second}"


def latent_matrix(context: Context, spec: Correlation, written: np.ndarray, blocks: Blocks, nu: float) -> np.ndarray:
    where = context.place("correlation")
    if perfect := [name for name, full in zip(blocks.names, _perfect(written, blocks), strict=True) if full]:
        remedy = (
            "The diagonal is the correlation between two different obligors of a sector, such as 0.2. "
            "If this is the matrix of the sectors' factors, give it as factor_matrix, with loadings."
            if spec.matrix is not None
            else "That would make all its obligors one. Use a value below 1."
        )
        raise InputError(f"{where}: the correlation within {listed(perfect)} is 1. {remedy}")
    if spec.kind == "asset":
        return valid_matrix(context, where, written, blocks)
    latent = latent_from_kendall(written) if spec.kind == "kendall" else latent_from_spearman(written, nu)
    measure = "Kendall's tau" if spec.kind == "kendall" else "Spearman's rho"
    context.adjustments.append(
        f"The correlations were given as {measure} and converted to asset correlations, "
        f"which differ by up to {np.abs(latent - written).max():.4f}."
    )
    cause = ""
    if blocks.matrix(written).is_positive_definite():
        cause = f"The matrix is valid as written; its conversion from {measure} to asset correlations caused this. "
    return valid_matrix(context, where, latent, blocks, cause)


def scaled_matrix(context: Context, where: str, values: np.ndarray, blocks: Blocks, multiplier: float) -> np.ndarray:
    scaled = values * multiplier
    in_use = np.outer(blocks.sizes, blocks.sizes) > np.diag(blocks.sizes)
    if (np.abs(scaled[in_use]) >= 1).any():
        r, s = np.unravel_index(np.abs(scaled * in_use).argmax(), scaled.shape)
        raise InputError(
            f"{where}: {multiplier:g} would make the correlation {blocks.pair(int(r), int(s))} {scaled[r, s]:.3g}. "
            f"Use a multiplier below {1 / abs(values[r, s]):.3g}."
        )
    return valid_matrix(context, where, np.clip(scaled, -1, 1), blocks)


def valid_matrix(context: Context, where: str, values: np.ndarray, blocks: Blocks, cause: str = "") -> np.ndarray:
    """Return ``values`` if the obligors' matrix is positive definite; else repair it if that is asked for."""
    matrix = blocks.matrix(values)
    smallest = matrix.eigenvalues()[0].min()
    if matrix.is_positive_definite():
        if smallest < _NEARLY_SINGULAR:
            context.warnings.append(
                f"The correlation matrix is nearly singular: it has an eigenvalue of {smallest:.2g}."
            )
        return values
    if not (context.config.correlation and context.config.correlation.repair == "nearest"):
        state = "singular" if abs(smallest) < _NEARLY_SINGULAR else f"its smallest eigenvalue is {smallest:.3g}"
        raise InputError(
            f"{where}: the obligors' correlation matrix is not positive definite ({state}). {cause}"
            f"Most to blame: {listed(blocks.names[index] for index in blame(matrix))}. Lower the correlations between "
            "those sectors or raise those within them, or add `repair: nearest` to use the nearest valid matrix."
        )
    return _repaired(context, values, blocks, "The correlation matrix was not positive definite", smallest)


def valid_factor_matrix(context: Context, values: np.ndarray, names: list[str], repair: bool) -> np.ndarray:
    """Return ``values`` if they are positive semi-definite; else repair them if that is asked for."""
    if (smallest := np.linalg.eigvalsh(values)[0]) >= -_ROUNDING:
        return values
    blocks = Blocks(tuple(names), np.ones(len(names), np.int64))
    if not repair:
        raise context.error(
            ["factors", "correlation"],
            f"the factors' correlation matrix is not positive semi-definite (its smallest eigenvalue is "
            f"{smallest:.3g}). Most to blame: {listed(names[index] for index in blame(blocks.matrix(values)))}. "
            "Check their correlations, or add `repair: nearest` to use the nearest valid matrix.",
        )
    return _repaired(
        context, values, blocks, "The factors' correlation matrix was not positive semi-definite", smallest
    )


def _repaired(context: Context, values: np.ndarray, blocks: Blocks, fault: str, smallest: float) -> np.ndarray:
    repaired = nearest_valid(blocks.matrix(values))
    r, s = np.unravel_index(np.abs(repaired - values).argmax(), values.shape)
    context.adjustments.append(
        f"{fault} (smallest eigenvalue {smallest:.3g}) and was replaced by the nearest valid one. "
        f"The largest change is {blocks.pair(int(r), int(s))}, from {values[r, s]:.6g} to {repaired[r, s]:.6g}."
    )
    return repaired


def require_factor_form(where: str, portfolio: Portfolio) -> None:
    """Refuse the setting at ``where``, which is defined given the factors, if the sectors have none."""
    if portfolio.factors is None and needs_cholesky(portfolio.sector_sizes, portfolio.correlation):
        raise InputError(
            f"{where}: this needs a factor for each sector, and the correlation matrix has none: it is not positive "
            "semi-definite as a matrix of sectors, or it has ones on its diagonal. Raise the correlations within the "
            "sectors, lower those between them, or describe the model with `factors`."
        )


def _perfect(values: np.ndarray, blocks: Blocks) -> np.ndarray:
    return np.asarray((values.diagonal() > 1 - 1e-9) & (blocks.sizes > 1))
