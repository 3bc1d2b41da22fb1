"""Our own portfolio on the terms of the closed formulas: an obligor defaults or does not, and loses one amount."""

from dataclasses import replace

import numpy as np

from ccportfolio.model import Distributions, Exposures, Factors, Portfolio, Steps
from ccportfolio.model.correlations import r2_of
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel


def runs_off(losses: LossModel, index: int) -> bool:
    """Say whether what a default loses depends on when, up to a horizon, it comes."""
    spans = losses.spans
    horizon = losses.horizons[index]
    is_partial = (spans.since < horizon) & ((spans.since >= 0) | (spans.until < horizon))
    return bool(is_partial.any() or losses.smooth[spans.exposure].any())


def plain_book(losses: LossModel, index: int) -> Portfolio:
    """Give each obligor its PD to a horizon as its own, over one year, and its mean loss on default as one exposure."""
    portfolio = losses.portfolio
    size = len(portfolio.obligors)
    pds = losses.curves.pds[index]
    expected = np.bincount(losses.owner, losses.default_losses[index], size) / losses.count
    rows = np.arange(size, dtype=np.int32)
    zeros = np.zeros(size)
    ones = np.ones(size)
    return Portfolio(
        horizons=(1.0,),
        nu=portfolio.nu,
        sectors=portfolio.sectors,
        correlation=portfolio.correlation,
        factors=portfolio.factors,
        ratings={},
        obligors=replace(portfolio.obligors, rating=np.full(size, -1, np.int32), pd=np.array(pds)),
        exposures=Exposures(
            obligor=rows,
            start=zeros,
            maturity=np.full(size, np.inf),
            amortisation=np.zeros(size, np.int8),
            rate=zeros,
            frequency=zeros,
            ead_multiplier=ones,
            lgd_multiplier=ones,
            lgd_add=zeros,
        ),
        steps=Steps(
            exposure=rows,
            until=np.full(size, np.inf),
            ead=Distributions.fixed(expected / np.maximum(pds, TINY)),
            lgd=Distributions.fixed(ones),
            lgd_shared=np.zeros(size, bool),
        ),
        exposure_ids=portfolio.obligors.id,
        simulation=portfolio.simulation,
    )


def on_one_factor(portfolio: Portfolio) -> Portfolio:
    """Keep each obligor's R², and make all the factors one."""
    factors = Factors(
        names=("common",),
        correlation=np.ones((1, 1)),
        factor=np.zeros((1, 1), np.int32),
        weight=np.ones((1, 1)),
        mix=np.zeros(len(portfolio.obligors), np.int32),
        r2=np.array(r2_of(portfolio)),
    )
    return replace(portfolio, factors=factors, correlation=np.zeros(portfolio.correlation.shape))
