"""The warnings that a figure's error may not hold. docs/validator/errors.md gives the rules."""

from collections.abc import Iterator
from typing import NamedTuple

from ccportfolio.model.warning_codes import CodedWarning
from ccportfolio.risk.measures import Figure, Tail

# With fewer scenarios in a tail, its mean is too far from normal for an interval.
THIN_TAIL_SCENARIOS = 30
# The same holds where a few of its scenarios have most of the weight. A sound run has hundreds in effect.
FEW_EFFECTIVE_SCENARIOS = 20
LARGE_SHARE_OF_TAIL = 0.2
# An error that so few scenarios make can be out by a large factor. That matters unless it is a tiny share of ES.
FEW_ERROR_SCENARIOS = 4
NEGLIGIBLE_ERROR = 0.002
# Relative errors that are too large to be trusted themselves: of ES, and of a probability or of ES less VaR.
ROUGH_ES = 0.1
ROUGH_PART = 0.3
# An error below this share of ES is no cause for a warning, however small ES less VaR is.
MODEST_ERROR = 0.02
# Chance puts a sound run's EL this many errors off once in 50,000 runs, with 32 replicates.
EL_ERRORS = 5
# The analytic EL is an integral over default times, and is right to this share of itself.
EL_ACCURACY = 1e-6

_REMEDY = "Run more scenarios, or set simulation.precision."


class Doubt(NamedTuple):
    subject: str  # without the run's own numbers, so that a stress need not repeat a warning of the base case
    warning: CodedWarning


def _doubt(code: str, subject: str, rest: str) -> Doubt:
    return Doubt(subject, CodedWarning(subject + rest, code))


def _at(years: float) -> str:
    return f"at {years:.3g}y" if years >= 1 else f"at {12 * years:.3g}m"


def _levels(tails: list[Tail]) -> str:
    *others, last = (f"{100 * tail.level:.10g}%" for tail in tails)
    return f"{', '.join(others)} and {last}" if others else last


def _is_thin(tail: Tail) -> bool:
    return tail.scenarios < THIN_TAIL_SCENARIOS and tail.es.stderr > 0


def _is_uneven(tail: Tail) -> bool:
    too_few = tail.weights.effective_scenarios < FEW_EFFECTIVE_SCENARIOS
    one_too_heavy = tail.weights.largest_share > LARGE_SHARE_OF_TAIL
    return (too_few or one_too_heavy) and tail.es.stderr > 0


def _is_rough(tail: Tail) -> bool:
    es = abs(tail.es.value)
    error = tail.es.stderr
    excess = tail.es.value - tail.var.value
    error_rests_on_few = 0 < tail.error_scenarios < FEW_ERROR_SCENARIOS and error > NEGLIGIBLE_ERROR * es
    excess_is_rough = error > ROUGH_PART * excess and error > MODEST_ERROR * es
    return error_rests_on_few or excess_is_rough or error > ROUGH_ES * es


def doubts_of_tails(tails: list[Tail], horizon: float) -> Iterator[Doubt]:
    """Each tail draws only the first of these warnings that applies to it."""
    thin = [tail for tail in tails if _is_thin(tail)]
    uneven = [tail for tail in tails if _is_uneven(tail) and tail not in thin]
    rough = [tail for tail in tails if _is_rough(tail) and tail not in thin + uneven]
    if thin:
        held = f"about {thin[0].scenarios:.2g} scenarios{' or fewer' if len(thin) > 1 else ''}"
        yield _doubt(
            "thin_tail",
            f"The tail beyond {_levels(thin)} {_at(horizon)} is too thin",
            f": it holds {held}, so VaR, ES and their errors are rough. {_REMEDY}",
        )
    if uneven:
        worst = min(tail.weights for tail in uneven)
        yield _doubt(
            "uneven_weights",
            f"The sampling served the tail beyond {_levels(uneven)} {_at(horizon)} badly",
            f": it has in effect {worst.effective_scenarios:.2g} scenarios, and one carries "
            f"{worst.largest_share:.0%} of its weight. So the errors of VaR and ES may be too small. {_REMEDY}",
        )
    if rough:
        yield _doubt(
            "rough_tail",
            f"ES {_levels(rough)} {_at(horizon)} rests on very few large losses",
            f", so it and its error are rough. {_REMEDY}",
        )


def doubts_of_exceedances(exceedances: dict[float, Figure], horizon: float) -> Iterator[Doubt]:
    for threshold, probability in exceedances.items():
        if probability.stderr > ROUGH_PART * probability.value:
            yield _doubt(
                "rough_exceedance",
                f"Too few scenarios lost more than {threshold:,.10g} {_at(horizon)}",
                f" to fix that probability: rely on its interval, which ends at {probability.high:.2g}.",
            )


def doubt_of_el(simulated: Figure, analytic: Figure, horizon: float) -> Iterator[Doubt]:
    gap = simulated.less(analytic)
    if abs(gap.value) > EL_ERRORS * gap.stderr + EL_ACCURACY * abs(analytic.value):
        yield _doubt(
            "el_mismatch",
            f"The simulated EL {_at(horizon)} is more than five standard errors from the analytic EL",
            f": the run has probably missed rare large losses. {_REMEDY}",
        )
