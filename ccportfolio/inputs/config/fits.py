"""The `fits` section, by which a fit's files tell a run where its parameters came from, and what to doubt in them."""

import math
import re
from collections.abc import Iterator
from typing import Any

from pydantic import Field

from ccportfolio.inputs.config.fields import Label, Name, Nu, Section
from ccportfolio.model.warning_codes import CodedWarning

_SAME_NU = 0.005  # of 1 / nu: so near a copula gives the same losses
_RELEASED_HEADING = re.compile(r"# Written by ccportfolio \S+: .*\n# fit\.json has ")
_RELEASED_WARNING = re.compile(r"^# Warning: (.+?)\r?$", re.MULTILINE)


class FitWarning(Section):
    code: Name
    text: Label


class FitNote(Section):
    """What `ccportfolio fit` writes of itself."""

    nu: Nu | None = Field(default=None, description="The copula under which the correlations were fitted.")
    warnings: list[FitWarning] = Field(default=[], description="Repeated by each run that includes the fit.")


def fit_warnings(fits: dict[str, FitNote], nu: float, has_level: bool) -> Iterator[str]:
    """Yield the fits' warnings, less those that the config has answered with a ν or a level of its own."""
    for name, fit in fits.items():
        own_nu = fit.nu is not None and abs(1 / fit.nu - 1 / nu) > _SAME_NU
        answered = {"nu": own_nu, "equity": has_level}
        for warning in fit.warnings:
            if not answered.get(warning.code):
                yield CodedWarning(f"Fit to {name}: {warning.text}", f"fit.{warning.code}")
        if own_nu and fit.nu is not None:
            yield CodedWarning(
                f"Fit to {name}: its correlations go with {_copula(fit.nu)}, but the config has {_copula(nu)}. "
                f"Fit again with {'--family gaussian' if math.isinf(nu) else f'--nu {nu:g}'}, or use the fit's copula.",
                "fit.other_copula",
            )


def _copula(nu: float) -> str:
    return "the Gaussian copula" if math.isinf(nu) else f"nu = {nu:,.5g}"


def with_fit_from_comments(tree: dict[str, Any], text: str, name: str) -> dict[str, Any]:
    """Give `fits` to the model.yaml of an earlier release, which has its warnings as comments."""
    if "fits" in tree or not _RELEASED_HEADING.match(text):
        return tree
    warnings = [{"code": "data", "text": warning} for warning in _RELEASED_WARNING.findall(text)]
    return tree | {"fits": {f"the data of {name}": {"warnings": warnings}}}


def replacement_warnings(below: dict[str, Any], above: dict[str, Any]) -> Iterator[str]:
    """Say where laying one config on another drops the book's factors for a fit's model, or the reverse."""
    remedy = "To keep your own at the level of a fit to default counts, include its level.yaml instead."
    if above.get("fits") and below.get("factors") and (above.get("correlation") or above.get("factors")):
        yield CodedWarning(f"An included fit has replaced the book's `factors`. {remedy}", "fit.replaces")
    elif below.get("fits") and below.get("correlation") and above.get("factors"):
        text = f"The correlations of an included fit are not used, as `factors` takes their place. {remedy}"
        yield CodedWarning(text, "fit.replaces")
