"""Whether the simulation has computed the model accurately."""

from collections.abc import Iterator

from ccportfolio.report.blocks import Block, Checks, Figure, Row, Section, Text
from ccportfolio.report.checks import checks
from ccportfolio.report.view import RunView

_LEAD = (
    "These checks show only whether the simulation has computed this model accurately. They are no validation of the "
    "model: they cannot show that its PDs, LGDs, correlations or copula are right, and those matter far more."
)


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(_LEAD)
    results = Checks(checks(view))
    if view.has("convergence"):
        yield Row([Figure("convergence", "loss_charts.convergence"), results], "beside")
    else:
        yield results


SECTION = Section("checks", "Numerical checks", _blocks)
