"""What an optimisation found, in words."""

from typing import Any

import pandas as pd

from ccportfolio.charts.numbers import Unit, percent, signed
from ccportfolio.optimisation.fresh import PROPOSAL, TODAY
from ccportfolio.report.view import Z95, RunView, counted
from ccportfolio.results.data import RunData


class Findings:
    def __init__(self, run: RunData, record: dict[str, Any], positions: pd.DataFrame, frontier: pd.DataFrame) -> None:
        self.view = RunView(run)
        self.record = record
        self.positions = positions
        self.frontier = frontier
        self.today = frontier[frontier["book"] == TODAY].iloc[0]
        self.proposal = frontier[frontier["book"] == PROPOSAL].iloc[0]
        self.noun = "segment" if record["by"] else "obligor"
        self.objective = f"ES {self.view.level_name} less EL"
        self.capital_is_objective = record["capital"]["measure"] == "es"

    @property
    def changes(self) -> pd.DataFrame:
        """The positions that change, the largest change of EAD first."""
        changed = self.positions[self.positions["scale"] != 1]
        return changed.sort_values("ead_change", key=abs, ascending=False, kind="stable")

    @property
    def income_kept(self) -> float:
        return float(self.proposal["income_less_el"] / self.today["income_less_el"])

    def relative_change(self, measure: str) -> str:
        """Return "" where today's figure is too near 0 to divide by."""
        today = self.today[measure]
        is_clear = today > Z95 * self.today.get(f"{measure}_stderr", 0.0)
        return signed(percent(self.proposal[measure] / today - 1)) if is_clear else ""

    def _moves(self, name: str, measure: str) -> str:
        change = self.proposal[f"{measure}_change"]
        stderr = self.proposal[f"{measure}_change_stderr"]
        if change == 0:
            return f"{name} stays at {self.view.money(self.today[measure])}."
        unit = Unit.of(change)
        size = f"{self.view.money(abs(change), stderr)} ± {unit.after(unit.error(abs(change), stderr))}"
        share = f" ({relative})" if (relative := self.relative_change(measure)) else ""
        doubt = " That is within the error of the simulation." if abs(change) <= Z95 * stderr else ""
        return f"{name} {'falls' if change < 0 else 'rises'} by {size}{share}.{doubt}"

    def sentences(self) -> list[str]:
        scale = self.positions["scale"]
        kept = f"{percent(self.income_kept)} of the income less EL"
        if (scale == 1).all():
            return [f"No change was found that lowers {self.objective} and keeps that much of the income less EL."]
        kinds = {
            "sold whole": scale == 0,
            "cut": (scale > 0) & (scale < 1),
            "raised": scale > 1,
        }
        how = ", ".join(f"{marked.sum():,} {kind}" for kind, marked in kinds.items() if marked.any())
        changed = f"{(scale != 1).sum():,} of {counted(len(scale), self.noun)}"
        said = [f"The proposal changes {changed} ({how}), and keeps {kept}."]
        if not self.capital_is_objective:
            said.append(self._moves(self.objective, "es_less_el"))
        return [*said, self._moves(f"Capital, which is {self.view.capital_formula},", "capital")]
