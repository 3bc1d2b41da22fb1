"""What each part of a validation found, in a sentence or two. The page and the terminal both say these."""

from typing import Any

import pandas as pd

from ccportfolio.charts.numbers import fixed, percent, signed, significant
from ccportfolio.report.blocks import Check
from ccportfolio.report.summary import plain
from ccportfolio.report.view import RunView, level_name
from ccportfolio.report.wording import listed, money_with_error, sentences
from ccportfolio.results.data import RunData
from ccportfolio.validation.benchmarks import STANDARD_ERRORS

METHOD_NAMES = {"vasicek": "Vasicek’s formula", "pykhtin": "Pykhtin’s adjustment", "dense": "Dense simulation"}
PARAMETER_NAMES = {"pd": "PDs", "lgd": "LGDs", "correlation": "Correlations", "nu": "ν"}
MEASURE_NAMES = {"el": "EL", "var": "VaR", "es": "ES", "capital": "capital"}
_LEAST_P_VALUE = 0.001  # that the simulation of the test resolves
_LARGE_NAME = 0.1  # of VaR: a default that loses more strains Pykhtin's approximation
_NOTABLE_MEAN = 0.3  # of the scores, which are standard normal under the model
_NOTABLE_SD = (0.75, 1.3)


def relative(change: float, whole: float) -> str:
    """Write a change as a signed percentage of a figure that is above 0."""
    return signed(fixed(100 * change / whole, 1)) + "%" if whole > 0 else ""


def p_value_text(p_value: float) -> str:
    return f"under {_LEAST_P_VALUE:g}" if p_value < _LEAST_P_VALUE else significant(p_value, 2)


def _for_terminal(text: str) -> str:
    return plain(text).replace("ν", "nu")


class Findings:
    def __init__(self, run: RunData, record: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
        self.view = RunView(run)
        self.record = record
        self.tables = tables
        self.capital: float = record["capital"]["value"]

    def headline(self) -> str:
        view = self.view
        capital = self.record["capital"]
        amount = money_with_error(view, self.capital, capital["stderr"])
        return (
            f"Capital, which is {MEASURE_NAMES[capital['measure']]} {view.level_name} less EL {view.within}, is "
            f"{amount}. That ± is the error of the simulation alone."
        )

    def checks(self) -> list[Check]:
        return [
            self.parameters(),
            self.sensitivity(),
            self.backtest(),
            self.reproduction(),
            *(self.benchmark(method) for method in reversed(METHOD_NAMES)),
        ]

    def as_text(self) -> str:
        lines = [self.headline(), ""]
        for check in self.checks():
            state = {True: " (passed)", False: " (LOOK)", None: ""}[check.passed]
            lines.append(f"{check.name}{state}: {check.finding}")
        return _for_terminal("\n".join(lines))

    def failures(self) -> list[str]:
        return [_for_terminal(f"{check.name}: {check.finding}") for check in self.checks() if check.passed is False]

    def reproduction(self) -> Check:
        found = self.record["reproduction"]
        name = "Reproduction"
        tables = found["tables"]
        if found["same_digits"]:
            return Check(name, True, f"The {found['source']} give the same digits again, in all {len(tables)} tables.")
        differing = sum(not same for same in tables.values())
        again = money_with_error(self.view, found["capital"]["value"], found["capital"]["stderr"])
        before = self.record["run"]["versions"]
        changed = [package for package, version in found["versions"].items() if before.get(package) != version]
        if changed:
            cause = f"The run was made with another version of {listed(changed)}."
        elif "capital" not in self.view.run:
            cause = "The run was made by an earlier release."
        else:
            cause = "The run was made by other code or on another kind of processor, or its tables have been changed."
        text = (
            f"The {found['source']} give other digits in {differing} of {len(tables)} tables, and capital of {again}."
        )
        return Check(name, False, sentences(text, cause))

    def largest_sensitivity(self) -> pd.Series:
        table = self.tables["sensitivities"]
        return table.loc[table["change"].abs().idxmax()]

    def _move(self, row: pd.Series) -> str:
        share = relative(row["change"], self.capital)
        return f"{self.view.money(row['capital'])}{f' ({share})' if share else ''}"

    def sensitivity(self) -> Check:
        table = self.tables["sensitivities"]
        if not table["change"].any():
            return Check("Sensitivity", None, "No change that was tried moves capital.")
        highest = table.loc[table["change"].idxmax()]
        lowest = table.loc[table["change"].idxmin()]
        text = (
            f"Of {len(table)} changes, each made alone, “{highest['label']}” gives the most capital, "
            f"{self._move(highest)}, and “{lowest['label']}” the least, {self._move(lowest)}."
        )
        return Check("Sensitivity", None, text)

    def benchmark(self, method: str) -> Check:
        found = self.record["benchmarks"][method]
        name = METHOD_NAMES[method]
        if not found["done"]:
            return Check(name, None, found["note"])
        table = self.tables["benchmarks"]
        rows = table[table["method"] == method].set_index("measure")
        capital = rows.loc["capital"]
        theirs = self._with_error(capital["value"], capital["stderr"])
        ours = self._with_error(capital["run_value"], capital["run_stderr"])
        at_level = "" if found["level"] == self.view.level else f" at {level_name(found['level'])}"
        terms = "on its terms is" if found["leaves_out"] or at_level else "is"
        text = f"It gives capital of {theirs}{at_level}, and ours {terms} {ours}."
        if found["agrees"] is None:
            verdict = self._approximation(rows, found["largest_loss"])
        elif found["agrees"]:
            verdict = "EL, VaR and ES agree within their errors."
        else:
            apart = listed(MEASURE_NAMES[measure] for measure in rows.index[~rows["agrees"]])
            verdict = f"They are over {STANDARD_ERRORS:g} standard errors apart in {apart}."
            if method == "dense":
                verdict += " If that stays with more --dense-seconds, which draw rarer defaults, it is a fault."
        return Check(name, found["agrees"], sentences(text, verdict))

    def _approximation(self, rows: pd.DataFrame, largest_loss: float) -> str:
        capital = rows.loc["capital"]
        gap = relative(capital["value"] - capital["run_value"], capital["run_value"])
        caution = "The formula is an approximation."
        if largest_loss > _LARGE_NAME * rows.loc["var", "run_value"]:
            caution = f"The formula needs small names, and one default here loses {self.view.money(largest_loss)}."
        return sentences(f"The gap is {gap}." if gap else "", caution)

    def _with_error(self, value: float, stderr: float) -> str:
        return money_with_error(self.view, value, stderr) if stderr else self.view.money(value, 0)

    def parameters(self) -> Check:
        name = "Parameter uncertainty"
        found = self.record["uncertainty"]
        if found is None:
            return Check(name, None, "Not assessed: no fit was given. It is usually the largest error by far.")
        money = self.view.money
        mixed = money_with_error(self.view, found["mixed_capital"], found["mixed_capital_stderr"])
        text = (
            f"Over the parameters that the data allow, the {percent(found['coverage'])} range of capital is "
            f"{money(found['low'])} to {money(found['high'])}. The loss distribution mixed over them needs {mixed}."
        )
        return Check(name, None, text)

    def backtest(self) -> Check:
        name = "Backtest"
        found = self.record["backtest"]
        if found is None:
            return Check(name, None, "Not done: no history of defaults was given.")
        verdict = "rejects" if found["rejected"] else "does not reject"
        text = (
            f"On {found['years']} years of defaults, Berkowitz’s test {verdict} the model at "
            f"{percent(found['size'])}: its p-value is {p_value_text(found['p_value'])}."
        )
        why = self._misfit(found) if found["rejected"] else "That says nothing of the far tail."
        own_data = "The model was fitted to these same years, which favours it." if found["in_sample"] else ""
        return Check(name, not found["rejected"], sentences(text, why, own_data))

    @staticmethod
    def _misfit(found: dict[str, Any]) -> str:
        signs = {
            "were higher than the model expects": found["mean_score"] > _NOTABLE_MEAN,
            "were lower than the model expects": found["mean_score"] < -_NOTABLE_MEAN,
            "varied less from year to year than in the model": found["sd_score"] < _NOTABLE_SD[0],
            "varied more from year to year than in the model": found["sd_score"] > _NOTABLE_SD[1],
        }
        seen = [sign for sign, is_seen in signs.items() if is_seen]
        return f"Defaults {listed(seen)}." if seen else ""
