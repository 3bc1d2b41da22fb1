"""Running each stress on the base case's scenarios, and measuring the changes."""

from dataclasses import dataclass, replace

from ccportfolio.analysis.figures import Figures, bounds_of
from ccportfolio.analysis.length import extend
from ccportfolio.analysis.rows import Rows
from ccportfolio.analysis.setting import Setting
from ccportfolio.engine.case import Case, prepare
from ccportfolio.model import Portfolio, Stress
from ccportfolio.risk.sample import Sample


def _add_changes(rows: Rows, name: str, before: Figures, after: Figures) -> None:
    for (row, new), (old_row, old) in zip(after.rows(), before.rows(), strict=True):
        change = new - old
        stderr = change.stderr
        if stderr == 0 and after.el_analytic != before.el_analytic:  # the book differs, though no scenario showed it
            stderr = max(row["stderr"], old_row["stderr"])
        rows.add("stress", stress=name, **row, change=change.value, change_stderr=stderr)


@dataclass(frozen=True, eq=False)
class StressRuns:
    portfolio: Portfolio
    base: Case
    seed: int
    size: int
    before: list[Figures]  # by horizon
    setting: Setting

    def _figures(self, number: int, stress: Stress) -> list[Figures]:
        portfolio, setting, figures = self.portfolio, self.setting, []
        stressed = replace(stress.portfolio, simulation=portfolio.simulation)
        with setting.timing("prepare"):
            case = prepare(stressed, self.seed, (portfolio, self.base))
        store = setting.open_store(number, len(portfolio.horizons), case.width)
        extend(store, case, self.size, setting, f"Stress {number} of {len(portfolio.stresses)}")
        with setting.timing("measures"):
            for index, horizon in enumerate(portfolio.horizons):
                sample = Sample.from_store(store, self.size, case.replicates, index)
                figures.append(Figures.of(stressed, horizon, sample, bounds_of(stressed, case, horizon)))
        store.close()
        return figures

    def add_all(self, rows: Rows) -> list[str]:
        """Add every stress's rows, and return the warnings that the base case does not give already."""
        warnings = []
        for number, stress in enumerate(self.portfolio.stresses, 1):
            for before, after in zip(self.before, self._figures(number, stress), strict=True):
                _add_changes(rows, stress.name, before, after)
                known = dict(before.warnings())
                warnings += [
                    f'Stress "{stress.name}": {text}' for about, text in after.warnings() if about not in known
                ]
        return warnings
