"""The tables of Basel IRB capital."""

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.bridge import add_bridge
from ccportfolio.model import basel
from ccportfolio.model.columns import sums
from ccportfolio.model.protection import holds_only_hedges
from ccportfolio.results.record import Basel


def add_basel(run: BaseRun) -> Basel:
    portfolio = run.portfolio
    losses = run.case.losses
    ead = basel.within_a_year(portfolio, losses.ead)
    pd = losses.curves.pds_at(1.0)[losses.owner]
    lgd = losses.lgd_at(0.0)
    irb = basel.irb(portfolio, ead, pd, lgd)

    columns = {
        "obligor": portfolio.obligors.id.take(losses.owner),
        "name": portfolio.obligors.names_of(losses.owner),
        "exposure": portfolio.exposure_ids,
        "ead": ead,
        "lgd": lgd,
        **{key: value for key, value in vars(irb).items() if key != "plain_capital"},
    }
    if portfolio.hedges:
        loans = np.flatnonzero(~holds_only_hedges(portfolio))
        columns = {key: None if column is None else column.take(loans) for key, column in columns.items()}
    run.rows.add_columns("basel", **columns)
    for name, segmentation in portfolio.segmentations.items():
        count = len(segmentation.labels)
        run.rows.add_columns(
            "basel_segments",
            segmentation=name,
            segment=list(segmentation.labels),
            ead=sums(segmentation.segment, ead, count),
            rwa=sums(segmentation.segment, irb.rwa, count),
            capital=sums(segmentation.segment, irb.capital, count),
        )

    total = float(irb.capital.sum())
    our_r2 = run.case.model.r2[losses.owner]
    add_bridge(
        run,
        irb=total,
        unadjusted=float(irb.plain_capital.sum()),
        with_our_r2=float(ead @ basel.capital_requirement(pd, lgd, our_r2)),
    )
    adjustment = basel.granularity_adjustment(portfolio, ead, irb.pd, lgd, irb.capital)
    return Basel(rwa=float(irb.rwa.sum()), irb=total, granularity_adjustment=adjustment)
