"""The walk from the gross risk to the net: what collateral, guarantees and hedges each take off.

It is simulated backwards from the run, taking them away one after another, so that it ends at the run's own figures.
"""

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.walk import Step, Walk
from ccportfolio.analysis.walk_table import WalkRow, headline, step_changes
from ccportfolio.model.mitigation import mitigants
from ccportfolio.model.warning_codes import concerning


def add_mitigation(run: BaseRun, later_work: float) -> None:
    steps = [Step(name, [removal]) for name, removal in reversed(mitigants(run.portfolio).items())]
    if not steps:
        return
    values = headline(run)
    blocks = []
    for result in Walk(run, run.context, label="Mitigation", later_work=later_work).in_turn(steps):
        changes = step_changes(result)
        block = []
        for measure, (rise, stderr) in changes.items():
            block.append(WalkRow(result.name, measure, values[measure], change=0.0 - rise, change_stderr=stderr))
            values[measure] += rise
        blocks.append(block)
        run.warnings.extend(concerning("mitigation", f"Without {result.name}", text) for text in result.warnings)
    result.simulated.close()
    blocks.append([WalkRow("gross", measure, value) for measure, value in values.items()])
    for block in reversed(blocks):
        for row in block:
            run.rows.add("mitigation", **row._asdict())
