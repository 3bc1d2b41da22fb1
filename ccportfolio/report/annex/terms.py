"""The meanings of the report's terms."""

from collections.abc import Iterator

from ccportfolio.report.blocks import Block, Definitions, Section
from ccportfolio.report.view import RunView


def _blocks(view: RunView) -> Iterator[Block]:
    terms = {
        "Economic capital, or capital": f"{view.capital_terms}.",
        "Exposure": "Exposure at default (EAD) today, or at its start for a facility that starts later.",
        "Expected loss (EL)": "The average loss, calculated exactly rather than simulated.",
        "Value at risk (VaR)": "The smallest loss that is not exceeded with the stated confidence.",
        "Expected shortfall (ES)": "The average loss in the worst outcomes: at 99%, the worst 1 in 100.",
        "Standard error (±)": (
            "How much a figure would vary with another seed. "
            "A 95% interval holds the model’s true value 19 times in 20."
        ),
        "Asset correlation": "The correlation of the latent variables that set two obligors’ default times.",
        "Default correlation": "The correlation of the events that each of two obligors defaults within a year.",
        "Tail dependence": "The chance that one obligor defaults given that another does, as their PDs shrink to zero.",
    }
    if view.has("returns"):
        terms["RAROC"] = "Risk-adjusted return on capital: income less expected loss, a year, over capital."
    yield Definitions(list(terms.items()))


SECTION = Section("terms", "Terms", _blocks)
