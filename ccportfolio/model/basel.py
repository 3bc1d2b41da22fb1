"""The Basel IRB risk-weight functions (CRE31 and CRE32), on arrays."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ccportfolio.model.balances import mean_repayment_time
from ccportfolio.model.portfolio import AssetClass, Portfolio

LEVEL = 0.999
SMALL_FIRM_SALES = 50  # millions of euros, below which a corporate's correlation falls
_PD_FLOORS = {AssetClass.SOVEREIGN: 0.0, AssetClass.REVOLVING: 0.001}  # else 0.0005
_RETAIL = (AssetClass.MORTGAGE, AssetClass.REVOLVING, AssetClass.OTHER_RETAIL)
# The maturity adjustment has a pole at a PD of 2.9e-6, and from about here down it makes capital rise as PD falls.
_LOWEST_ADJUSTED_PD = 1e-5
_USUAL_MATURITY = 2.5  # years: that of the foundation approach, for an exposure with no end
_MATURITY_RANGE = (1, 5)
_GAMMA = 0.25  # Gordy and Lütkebohmert's parameter for the variance of LGD
_DELTA = 4.8336  # and theirs for the quantile of the factor


@dataclass(frozen=True, eq=False)
class Irb:
    """By exposure. Amounts are for all its holders."""

    asset_class: pa.Array  # text
    pd: np.ndarray  # floored
    maturity: np.ndarray
    correlation: np.ndarray
    risk_weight: np.ndarray  # a fraction
    rwa: np.ndarray
    capital: np.ndarray  # 8% of `rwa`
    plain_capital: np.ndarray  # with no PD floor and no maturity adjustment


def within_a_year(portfolio: Portfolio, ead: np.ndarray) -> np.ndarray:
    """Leave out the EAD of exposures that start after Basel's horizon, whatever the run's own horizons are."""
    return np.where(portfolio.exposures.start < 1, ead, 0.0)


def irb(portfolio: Portfolio, ead: np.ndarray, pd: np.ndarray, lgd: np.ndarray) -> Irb:
    """Return the IRB figures from each exposure's EAD for all holders, one-year PD and mean LGD."""
    basel = portfolio.basel
    assert basel
    classes = basel.asset_class
    floored = np.maximum(pd, pd_floor(classes) if basel.pd_floor is None else basel.pd_floor)
    maturity = np.where(np.isnan(basel.maturity), mean_repayment_time(portfolio), basel.maturity)  # CRE32.47
    maturity = np.where(np.isinf(maturity), _USUAL_MATURITY, np.clip(maturity, *_MATURITY_RANGE))
    correlation = asset_correlation(classes, floored, basel.sales)
    unfloored_correlation = asset_correlation(classes, pd, basel.sales)
    k = capital_requirement(floored, lgd, correlation)
    k *= np.where(np.isin(classes, _RETAIL), 1, maturity_adjustment(floored, maturity))
    return Irb(
        asset_class=pa.array([each.name.lower() for each in AssetClass]).take(np.ascontiguousarray(classes)),
        pd=floored,
        maturity=maturity,
        correlation=correlation,
        risk_weight=12.5 * k,
        rwa=12.5 * k * ead,
        capital=k * ead,
        plain_capital=capital_requirement(pd, lgd, unfloored_correlation) * ead,
    )


def pd_floor(asset_class: np.ndarray) -> np.ndarray:
    return np.asarray(np.array([_PD_FLOORS.get(each, 0.0005) for each in AssetClass])[asset_class])


def _between(pd: np.ndarray, safe: float, risky: float, decay: float) -> np.ndarray:
    """Move from ``safe`` at a PD of 0 to ``risky`` at a PD of 1."""
    return np.asarray(safe + (risky - safe) * np.expm1(-decay * pd) / np.expm1(-decay))


def corporate_correlation(pd: np.ndarray) -> np.ndarray:
    return _between(pd, 0.24, 0.12, 50)


def asset_correlation(asset_class: np.ndarray, pd: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """Return R. ``sales`` are in millions of euros, or NaN, and lower the R of small corporates."""
    corporate = corporate_correlation(pd)
    size = np.clip(np.nan_to_num(sales, nan=SMALL_FIRM_SALES), 5, SMALL_FIRM_SALES)
    by_class = {
        AssetClass.CORPORATE: corporate - 0.04 * (SMALL_FIRM_SALES - size) / 45,
        AssetClass.FINANCIAL: 1.25 * corporate,
        AssetClass.SOVEREIGN: corporate,
        AssetClass.MORTGAGE: 0.15,
        AssetClass.REVOLVING: 0.04,
        AssetClass.OTHER_RETAIL: _between(pd, 0.16, 0.03, 35),
    }
    return np.asarray(np.choose(asset_class, np.broadcast_arrays(*(by_class[each] for each in AssetClass))))


def maturity_adjustment(pd: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, _LOWEST_ADJUSTED_PD))) ** 2
    return np.asarray((1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope))


def stressed_pd(pd: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return the conditional PD where a single Gaussian factor is at its 99.9% quantile."""
    from scipy.special import ndtr, ndtri

    return np.asarray(ndtr((ndtri(pd) + np.sqrt(correlation) * ndtri(LEVEL)) / np.sqrt(1 - correlation)))


def capital_requirement(pd: np.ndarray, lgd: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return K before the maturity adjustment: VaR 99.9% less EL, as a share of EAD. It is 0 at a PD of 0 or 1."""
    return np.asarray(lgd * np.maximum(stressed_pd(pd, correlation) - pd, 0))


def granularity_adjustment(
    portfolio: Portfolio, ead: np.ndarray, pd: np.ndarray, lgd: np.ndarray, capital: np.ndarray
) -> float:
    """Return Gordy and Lütkebohmert's (2013) simplified add-on for name concentration, as an amount.

    It is Σ e² C (δ T - K) / (2 Σ e K) over the names, with e the EAD, T = K + LGD × PD and C = LGD + γ (1 - LGD).
    The arguments are by exposure, for all holders. A group is one name. Names in default, which bear no risk, are out.
    """
    name = np.arange(len(portfolio.obligors))
    holders = portfolio.obligors.count
    if (groups := portfolio.groups) and groups.correlation > 0:
        name = np.where(groups.group < 0, name, len(name) + groups.group)
        holders = np.r_[holders, np.ones(len(groups.labels))]
    owner = portfolio.exposures.obligor
    performing = ~portfolio.in_default[owner]

    def by_name(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(name[owner], amounts * performing, len(holders))

    size = by_name(ead)  # e
    at_default = by_name(ead * lgd)
    required = by_name(capital)  # e K
    with_expected = required + by_name(ead * lgd * pd)  # e T
    severity = at_default + _GAMMA * (size - at_default)  # e C
    terms = severity / holders * (_DELTA * with_expected - required)
    return float(terms.sum() / (2 * required.sum())) if required.any() else 0.0
