"""The tables of the base case's loss distribution: its measures, its curves and its tranches."""

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.rows import Rows
from ccportfolio.model import Tranche
from ccportfolio.risk import distribution
from ccportfolio.risk.measures import exceedance, layer_loss

_JUST_ABOVE = 1 + 1e-12  # a loss that only equals the attachment point does not touch the tranche


def add_distributions(run: BaseRun) -> None:
    ead = float(run.case.losses.ead.sum())
    for measures in run.measures:
        for keys, figure in measures.rows():
            run.rows.add("risk", **keys, **figure.columns())
        _add_curves(run.rows, measures)
        for tranche in run.portfolio.risk.tranches if ead else ():
            _add_tranche(run.rows, measures, tranche, ead)


def _add_curves(rows: Rows, measures: HorizonMeasures) -> None:
    horizon = measures.horizon
    level = measures.tails[-1].level
    rows.add_columns("loss_distribution", horizon=horizon, **distribution.bins_and_atoms(measures.sample, level))
    for loss, beyond in distribution.exceedance_curve(measures.sample, level, measures.bounds):
        rows.add("exceedance_curve", horizon=horizon, loss=loss, probability=beyond.value, **beyond.columns())
    for size, measure, figure in distribution.convergence(measures.sample, level, measures.bounds):
        rows.add(
            "convergence",
            horizon=horizon,
            scenarios=size,
            measure=measure,
            level=None if measure == "el" else level,
            **figure.columns(),
        )


def _add_tranche(rows: Rows, measures: HorizonMeasures, tranche: Tranche, ead: float) -> None:
    attach = tranche.attach * ead * _JUST_ABOVE
    el = layer_loss(measures.sample, attach, tranche.detach * ead, measures.bounds)
    pd = exceedance(measures.sample, attach, measures.bounds)
    rows.add(
        "tranches",
        horizon=measures.horizon,
        tranche=tranche.name,
        attach=tranche.attach,
        detach=tranche.detach,
        el=el.value,
        el_stderr=el.symmetric_stderr,
        pd=pd.value,
        pd_stderr=pd.symmetric_stderr,
    )
