"""The report's charts as methods of a run. matplotlib is imported when the first is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, cast

from ccportfolio.report.facts import Facts
from ccportfolio.report.summary import summary_html
from ccportfolio.results.data import RunData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draw(module: str, chart: str, *arguments: object) -> "Figure":
    return cast("Figure", getattr(import_module(f"ccportfolio.report.{module}"), chart)(*arguments))


class Plots(RunData):
    """Each method returns a matplotlib Figure, which shows in a notebook and has ``savefig``.

    ``horizon`` is in years, and is by default the last; ``level`` is by default the highest.
    """

    def plot_loss_distribution(self, horizon: float | None = None, level: float | None = None) -> "Figure":
        """The probability of each loss, with EL, VaR and ES marked."""
        return _draw("loss_charts", "loss_distribution", Facts(self, horizon, level))

    def plot_exceedance(self, horizon: float | None = None) -> "Figure":
        """The chance of a loss above each amount, with its 95% band."""
        return _draw("loss_charts", "exceedance", Facts(self, horizon))

    def plot_convergence(self, horizon: float | None = None) -> "Figure":
        """ES, VaR and EL as the run went on."""
        return _draw("loss_charts", "convergence", Facts(self, horizon))

    def plot_horizons(self, level: float | None = None) -> "Figure":
        """EL, VaR and ES at each horizon."""
        return _draw("loss_charts", "horizons", Facts(self, None, level))

    def plot_default_timing(self) -> "Figure":
        """Each period's share of the expected defaults and of the expected loss."""
        return _draw("loss_charts", "default_timing", Facts(self))

    def plot_segments(
        self, segmentation: str | None = None, horizon: float | None = None, level: float | None = None
    ) -> "Figure":
        """Each segment's share of exposure and of ES; by default for the first segmentation."""
        facts = Facts(self, horizon, level)
        return _draw("risk_charts", "segments", facts, segmentation or next(iter(facts.segments), "sector"))

    def plot_sector_rating(self, horizon: float | None = None, level: float | None = None) -> "Figure":
        """The share of ES by sector and rating, or by band of PD if obligors have their own."""
        return _draw("risk_charts", "sector_rating", Facts(self, horizon, level))

    def plot_tail_sectors(self, horizon: float | None = None) -> "Figure":
        """Each sector's default rate on average, and in the scenarios beyond VaR."""
        return _draw("risk_charts", "tail_sectors", Facts(self, horizon))

    def plot_stresses(self, horizon: float | None = None, level: float | None = None) -> "Figure":
        """The change in ES under each stress, ranked."""
        return _draw("risk_charts", "stresses", Facts(self, horizon, level))

    def plot_correlation(self) -> "Figure":
        """The asset correlations within and between sectors."""
        return _draw("model_charts", "correlation", Facts(self))

    def plot_pd_curves(self) -> "Figure":
        """The cumulative PD of each rating."""
        return _draw("model_charts", "pd_curves", Facts(self))

    def _repr_html_(self) -> str:
        return summary_html(self)
