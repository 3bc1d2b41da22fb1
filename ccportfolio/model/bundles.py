"""Bundles: a borrower's many loans, summed into one profile, so that its default costs the work of one loan.

Loans can be summed if their EADs are known, their LGDs are known or are one draw, and no output tells them apart. The
first loan of a bundle, its *lead*, then stands for all of them.

Between two dates at which a loan starts, pays an instalment or ends, the sum is smooth. It is kept as a Taylor series,
which is exact for bullet and linear loans, and right to about 1e-9 for annuities.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import run_starts, sums
from ccportfolio.model.columns import spans as joined_ranges
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.profiles import LossSpans, Profiles
from ccportfolio.model.protection import parties, with_their_groups

FEWEST_LOANS = 16  # of a bundle. Fewer are quick to price one by one.
_LARGEST_SHARE = 0.25  # of its bundle. A larger loan stays apart, so that the contributions see its own dates.
# With these, the first term of exp(g t) that is left out is 4e-10.
_TERMS = 8
_LONGEST_STRETCH = 0.25  # g t


class Bundles(NamedTuple):
    loans: np.ndarray  # [loan]: its exposure, rising
    lead: np.ndarray  # [loan]: the first exposure of its bundle

    @classmethod
    def none(cls) -> "Bundles":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32))

    @classmethod
    def of(cls, portfolio: Portfolio, spans: LossSpans) -> "Bundles":
        owner = portfolio.exposures.obligor
        has_many = np.bincount(owner, minlength=len(portfolio.obligors)) >= FEWEST_LOANS
        if not has_many.any():
            return cls.none()
        has_many &= ~with_their_groups(portfolio, parties(portfolio))  # their contributions are found loan by loan
        spans = spans.of_rows(np.flatnonzero(has_many[owner[spans.exposure]]))
        first = run_starts(spans.exposure)
        if not len(first):
            return cls.none()

        draw = _lgd_draws(portfolio, spans)
        summable = np.minimum.reduceat(draw, first) == np.maximum.reduceat(draw, first)
        summable &= draw[first] >= 0
        loans = spans.exposure[first][summable]
        size = np.maximum.reduceat(spans.mean, first)[summable]
        segments = [segmentation.segment[loans] for segmentation in portfolio.segmentations.values()]
        bundle = _numbered([owner[loans], draw[first][summable], *segments])
        small = size <= _LARGEST_SHARE * np.bincount(bundle, size)[bundle]
        return _gathered(loans[small], bundle[small])

    def split(self, columns: Iterable[np.ndarray]) -> "Bundles":
        """Keep together only the loans that agree in each of these columns, which are by exposure."""
        return _gathered(self.loans, _numbered([self.lead, *(column[self.loans] for column in columns)]))

    def look_up(self, exposures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return these exposures' leads, and whether each is in a bundle. There must be some bundle."""
        loan = np.minimum(np.searchsorted(self.loans, exposures), len(self.loans) - 1)
        in_bundle = self.loans[loan] == exposures
        return np.where(in_bundle, self.lead[loan], exposures), in_bundle

    def leads(self, exposures: int) -> np.ndarray:
        """Return by exposure the lead of its bundle, or else itself."""
        lead = np.arange(exposures, dtype=np.int32)
        lead[self.loans] = self.lead
        return lead

    def marked(self, exposures: int) -> np.ndarray:
        """Mark the exposures that are in a bundle."""
        marked = np.zeros(exposures, bool)
        marked[self.loans] = True
        return marked

    def on_leads(self, amounts: np.ndarray) -> np.ndarray:
        """Return amounts by exposure, with each bundle's total on its lead and 0 on its other loans."""
        return sums(self.leads(len(amounts)), amounts, len(amounts)) if len(self.loans) else amounts


def _numbered(columns: list[np.ndarray]) -> np.ndarray:
    """Number the rows, so that those which agree in every column share a number."""
    order = np.lexsort(columns[::-1])
    opens = np.zeros(len(order), np.int64)
    opens[run_starts(*(column[order] for column in columns))] = 1
    number = np.empty(len(order), np.int64)
    number[order] = np.cumsum(opens) - 1
    return number


def _gathered(loans: np.ndarray, bundle: np.ndarray) -> Bundles:
    enough = np.bincount(bundle)[bundle] >= FEWEST_LOANS
    loans = loans[enough]
    _, first, number = np.unique(bundle[enough], return_index=True, return_inverse=True)
    return Bundles(loans, lead=loans[first][number])


def _lgd_draws(portfolio: Portfolio, spans: LossSpans) -> np.ndarray:
    """Number the spans by their obligor's LGD draw, with 0 for a known LGD. -1 marks one with a draw of its own."""
    steps = portfolio.steps
    exposures = portfolio.exposures
    lgd = steps.lgd[spans.step]
    is_random = lgd.family != 0
    own_draw = (steps.ead.family[spans.step] != 0) | (is_random & ~steps.lgd_shared[spans.step])
    terms = [lgd.family, lgd.a, lgd.b, exposures.lgd_multiplier[spans.exposure], exposures.lgd_add[spans.exposure]]
    return np.where(own_draw, -1, np.where(is_random, 1 + _numbered(terms), 0))


class SummedProfiles(NamedTuple):
    """The bundles' profiles. In a span, a default at t loses LGD × Σ_k series[k] (t - origin)^k before discounting."""

    spans: LossSpans  # each has its lead's exposure, step and LGD
    origin: np.ndarray  # [span]
    series: np.ndarray  # [term, span]

    @classmethod
    def of(cls, spans: LossSpans, lead: np.ndarray, profiles: Profiles) -> "SummedProfiles":
        """``spans`` are those of whole bundles, and ``lead`` is by span."""
        leads, first_span, bundle = np.unique(lead, return_index=True, return_inverse=True)
        total = np.bincount(bundle, spans.mean)

        # The spans are cut at common origins, near enough for the series.
        growth = profiles.greatest_growth(spans.exposure)
        end = spans.until.max()
        origins = np.linspace(0, end, 1 + int(growth * end / _LONGEST_STRETCH), endpoint=False)
        edges = np.r_[-np.inf, origins[1:], np.inf]
        first = np.searchsorted(origins[1:], spans.since, side="right")
        span, stretch = joined_ranges(first, np.searchsorted(origins[1:], spans.until) - first + 1)
        since = np.maximum(spans.since[span], edges[stretch])
        until = np.minimum(spans.until[span], edges[stretch + 1])
        series = profiles.series(spans.exposure[span], origins[stretch], until, _TERMS)
        series *= spans.mean[span] / total[bundle[span]]  # so that a large borrower's rounding cannot swamp a small one

        # Each loan's series joins the running sum at `since`, and leaves it at `until`.
        time = np.r_[since, until]
        owner = np.tile(bundle[span], 2)
        order = np.lexsort((time, owner))
        time = time[order]
        owner = owner[order]
        sign = np.where(order < len(span), 1, -1)
        opens = np.flatnonzero((np.cumsum(sign) > 0) & (np.diff(time, append=0) > 0))
        running = np.array([np.cumsum(terms[order % len(span)] * sign)[opens] for terms in series])

        its_span = first_span[owner[opens]]
        ead = total[owner[opens]] / spans.lgd[its_span]
        summed = LossSpans(
            step=spans.step[its_span],
            exposure=leads[owner[opens]],
            since=time[opens],
            until=time[opens + 1],
            lgd=spans.lgd[its_span],
            mean=total[owner[opens]],
        )
        return cls(summed, origin=origins[np.searchsorted(origins[1:], summed.until)], series=running * ead)

    def of_rows(self, rows: np.ndarray) -> "SummedProfiles":
        return SummedProfiles(self.spans.of_rows(rows), self.origin[rows], self.series[:, rows])

    def owed(self, span: np.ndarray, time: np.ndarray) -> np.ndarray:
        elapsed = time - self.origin[span]
        owed = self.series[-1][span]
        for terms in self.series[-2::-1]:
            owed *= elapsed
            owed += terms[span]
        return np.maximum(owed, 0)
