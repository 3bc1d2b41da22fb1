"""The report's charts as methods of a run. matplotlib is imported when the first is asked for."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from ccportfolio.report import blocks
from ccportfolio.report.annex import returns
from ccportfolio.report.summary import summary_html
from ccportfolio.report.view import RunView
from ccportfolio.results.data import RunData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ccportfolio.charts.figure import Chart

Horizon = float | str | None
Level = float | str | None


def draw(chart: str, view: RunView, *arguments: object) -> "Chart":
    """Call a chart's function, which is named as "module.function" in this package."""
    module, _, function = chart.rpartition(".")
    return cast("Chart", getattr(import_module(f"ccportfolio.report.{module}"), function)(view, *arguments))


class Plots(RunData):
    """Each method returns a matplotlib Figure, which shows in a notebook and has ``savefig``.

    ``horizon`` and ``level`` are among the run's. By default they are the capital's: the last and the highest, unless
    the config states others.
    """

    def plot_loss_distribution(self, horizon: Horizon = None, level: Level = None) -> "Figure":
        """The probability of each loss, with EL, VaR and ES marked."""
        return draw("loss_charts.loss_distribution", self._view(horizon, level))

    def plot_exceedance(self, horizon: Horizon = None) -> "Figure":
        """The chance of a loss above each amount, with its 95% band."""
        return draw("loss_charts.exceedance", self._view(horizon))

    def plot_convergence(self, horizon: Horizon = None) -> "Figure":
        """ES, VaR and EL as the run went on."""
        return draw("loss_charts.convergence", self._view(horizon))

    def plot_horizons(self, level: Level = None) -> "Figure":
        """EL, VaR and ES at each horizon."""
        return draw("loss_charts.horizons", self._view(None, level))

    def plot_default_timing(self) -> "Figure":
        """Each period's share of the expected defaults and of the expected loss."""
        return draw("loss_charts.default_timing", self._view())

    def plot_segments(self, segmentation: str | None = None, horizon: Horizon = None, level: Level = None) -> "Figure":
        """Each segment's share of exposure and of capital; by default for the first segmentation."""
        view = self._view(horizon, level)
        return draw("risk_charts.segments", view, segmentation or next(iter(view.segments), "sector"))

    def plot_sector_rating(self, horizon: Horizon = None, level: Level = None) -> "Figure":
        """The share of capital by sector and rating, or by band of PD if obligors have their own."""
        return draw("risk_charts.sector_rating", self._view(horizon, level))

    def plot_tail_sectors(self, horizon: Horizon = None) -> "Figure":
        """Each sector's default rate on average, and in the scenarios beyond VaR."""
        return draw("risk_charts.tail_sectors", self._view(horizon))

    def plot_tail_factors(self, horizon: Horizon = None) -> "Figure":
        """The mean of each factor, or of each sector's, in the scenarios beyond VaR."""
        return draw("risk_charts.tail_factors", self._view(horizon))

    def plot_rating_mix(self, horizon: Horizon = None) -> "Figure":
        """Each rating's share of exposure: today, on average at the horizon, and beyond VaR."""
        return draw("risk_charts.rating_mix", self._view(horizon))

    def plot_capital_bridge(self) -> "Figure":
        """The steps from Basel IRB capital to economic capital, as a waterfall."""
        return draw("risk_charts.capital_bridge", self._view())

    def plot_explanation(self) -> "Figure":
        """The steps from the earlier run's capital to this one's, as a waterfall."""
        return draw("risk_charts.explanation", self._view())

    def plot_stresses(self, horizon: Horizon = None, level: Level = None) -> "Figure":
        """The change in capital under each stress, ranked."""
        return draw("risk_charts.stresses", self._view(horizon, level))

    def plot_returns(self) -> "Figure":
        """Each borrower's RAROC against its capital."""
        return self._of_returns(returns.return_figure)

    def plot_value_destroyed(self) -> "Figure":
        """The borrowers with the lowest economic profit."""
        return self._of_returns(returns.worst_figure)

    def _of_returns(self, figure_of: Callable[[RunView], blocks.Figure]) -> "Figure":
        view = self._view()
        if not view.has("returns"):
            return draw("return_charts.no_returns", view)
        figure = figure_of(view)
        return draw(figure.chart, view, *figure.arguments)

    def plot_correlation(self) -> "Figure":
        """The asset correlations within and between sectors."""
        return draw("model_charts.correlation", self._view())

    def plot_factor_correlation(self) -> "Figure":
        """The correlations of the factors."""
        return draw("model_charts.factor_correlation", self._view())

    def plot_pd_curves(self) -> "Figure":
        """The cumulative PD of each rating."""
        return draw("model_charts.pd_curves", self._view())

    def _horizon(self, horizon: Horizon) -> Any:
        """Return a horizon in years. Result, which may use the config's parser, also reads "6m" and dates."""
        return horizon

    def _view(self, horizon: Horizon = None, level: Level = None) -> RunView:
        return RunView(self, self._horizon(horizon), level)

    def _repr_html_(self) -> str:
        return summary_html(self)
