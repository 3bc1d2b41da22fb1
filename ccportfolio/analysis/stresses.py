"""The table of stresses: each is one step from the base case."""

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.stress_segments import add_stress_segments
from ccportfolio.analysis.walk import Step, Walk
from ccportfolio.model.changes import Replace
from ccportfolio.model.valuation import immediate_loss
from ccportfolio.model.warning_codes import concerning


def add_stresses(run: BaseRun, later_work: float) -> None:
    portfolio = run.portfolio
    steps = [Step(each.name, [Replace(each.portfolio, each.scope)], each.given) for each in portfolio.stresses]
    walk = Walk(run, run.context, label="Stress", later_work=later_work)
    for result in walk.each_alone(steps):
        at_once = immediate_loss(portfolio, result.case.portfolio) if portfolio.migration else None
        for difference in result.differences:
            run.rows.add(
                "stress",
                stress=result.name,
                **difference.keys,
                **difference.after.columns(),
                change=difference.change,
                change_stderr=difference.stderr,
                immediate_loss=at_once,
            )
        with run.context.timing("measures"):
            add_stress_segments(run, result)
        run.warnings.extend(concerning("stress", f'Stress "{result.name}"', text) for text in result.warnings)
