"""Choosing the events to tilt, and the losses to tilt them towards.

An untilted event of probability p and loss x multiplies the variance of a tail estimate by about exp(noise), with

    noise = p (exp(θ x) - 1)²,

where 1 / θ is the loss over which the tail's probability falls by a factor of e.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.engine.importance.surrogate import Surrogate
from ccportfolio.engine.importance.survey import Survey, Surveyor
from ccportfolio.engine.importance.targets import Tail, quantile
from ccportfolio.model.columns import sums
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

MOST_MEMBERS = 2**15  # obligors that are tilted, each of which is drawn in every scenario

# A tail's *rise* is its start less the loss of the best years. In units of that:
CAP = 1.25
MOST_LEAD = 0.25  # of a tilt's target over the tail's start
MOST_LEAD_IN_SD = 0.5  # of the tilted loss. Further on, it would seldom fall near VaR, and then with a heavy weight.

SLOPE_SPAN = 3.0  # θ is read between the tail's probability and this multiple of it
LEAST_SCALE = 1 / 25  # of the cap: 1 / θ, which is 0 where the tail ends in an atom
GREATEST_EXPONENT = 12.0  # θ x: beyond it an event is tilted in any case
USUAL = 0.5  # an event with this probability needs no tilt
LARGE = 1 / 3  # of the cap: a loss that may nearly make the tail alone
MATERIAL = 1e-4  # a share of ES's excess over VaR, from all such losses together
MATERIAL_ALONE = 1e-6  # likewise, from one
NEGLIGIBLE_NOISE = 2e-5  # it would not pay for one member's work

# Rough costs of a scenario, in nanoseconds:
SCENARIO_WORK = 3000.0
DEFAULT_WORK = 30.0
MEMBER_WORK = 8.0
TILTING_OVERHEAD = 0.2  # on the log of the run's time, for having any tilt
NOISE_WEIGHT = 2.0  # noise counts twice, since it takes the gain of the Sobol points away too


class TiltTarget(NamedTuple):
    loss: float  # the mean of the tilted loss
    cap: float  # a name that loses more is tilted only in proportion to its loss, as ES asks


def _tilt_target(surrogate: Surrogate, survey: Survey, tail: Tail) -> TiltTarget:
    """Put the target a little beyond the tail's start: ES wants losses beyond VaR, and VaR on both sides."""
    lowest = float(survey.loss.mean.min())
    rise = max(tail.start - lowest, min(tail.excess, surrogate.book.typical_default) / 2, np.sqrt(TINY))
    start = lowest + rise
    # Tilting a Poisson sum up to the start adds jump × the distance to its variance.
    (loss,) = surrogate.cumulants(survey.pds, [surrogate.book])
    tilted_sd = tail.probability @ np.sqrt(loss.variance + loss.jump * np.maximum(start - loss.mean, 0))
    lead = min(tail.excess, MOST_LEAD * rise, MOST_LEAD_IN_SD * tilted_sd)
    return TiltTarget(loss=start + lead, cap=CAP * rise)


def tilt_targets(surveyor: Surveyor, survey: Survey, losses: LossModel) -> list[TiltTarget]:
    """Return targets for the highest level, the next one, and the farthest threshold beyond them that is in reach."""
    surrogate = surveyor.surrogate
    of_book = [pair for pair in zip(surveyor.targets, survey.tails, strict=True) if pair[0].loss is surrogate.book]
    levels = [tail for target, tail in of_book if target.level is not None]
    thresholds = [tail for target, tail in of_book if target.level is None and tail.start > levels[0].start]
    if thresholds:
        greatest_loss = losses.limits(-1)[1] @ losses.holders - surrogate.events.offset
        thresholds = [tail for tail in thresholds if tail.start < greatest_loss]
    return [_tilt_target(surrogate, survey, tail) for tail in [*levels[:2], *thresholds[:1]]]


def _pds_in_tail(surrogate: Surrogate, survey: Survey) -> np.ndarray:
    """Return each event's mean conditional PD in the main tail."""
    multiple = survey.pds @ survey.tails[0].probability / surrogate.pd  # [pool]
    return np.asarray(surrogate.events.pd * surrogate.by_event(multiple))


def _share_of_large_losses(surrogate: Surrogate, losses: LossModel, least: float) -> np.ndarray:
    """Return, by event, the share of its expected loss that comes from losses over ``least``."""
    events = surrogate.events
    _, greatest_by_exposure = losses.limits(-1)
    greatest = sums(losses.owner, greatest_by_exposure, len(losses.count))[events.obligor] + events.companion_loss
    share = ((greatest > least) & (events.size > 0)).astype(float)
    unbounded = np.flatnonzero(np.isinf(greatest) & (events.size > 0))  # their losses are taken to be lognormal
    sigma = np.sqrt(np.maximum(np.log(surrogate.relative_second[unbounded]), TINY))
    share[unbounded] = ndtr(np.log((events.size + events.companion_loss)[unbounded] / least) / sigma + sigma / 2)
    return share


def noise_of(surveyor: Surveyor, survey: Survey, losses: LossModel) -> np.ndarray:
    """Return each event's noise in the main tail, for one obligor."""
    surrogate = surveyor.surrogate
    events = surrogate.events
    tail = survey.tails[0]
    probability = 1 - (surveyor.targets[0].level or 0)
    cap = _tilt_target(surrogate, survey, tail).cap
    lower = quantile(survey.loss, survey.weight, level=1 - SLOPE_SPAN * probability, least_rise=0.0)
    scale = max(min((tail.start - lower) / np.log(SLOPE_SPAN), tail.excess), LEAST_SCALE * cap)  # 1 / θ

    size = np.maximum(events.size, 0)  # a gain is not tilted
    with_companions = size + events.companion_loss
    root_mean_square = with_companions * np.sqrt(surrogate.relative_second)
    exponent = np.minimum(np.minimum(root_mean_square, cap) / scale, GREATEST_EXPONENT)
    pds = np.clip(_pds_in_tail(surrogate, survey), events.pd, USUAL)
    noise = pds * np.expm1(exponent) ** 2 * size / np.maximum(with_companions, TINY)

    # The formula overlooks a loss so rare and so large that it moves ES and not VaR. Such an event gets a noise of 1.
    expected_large_loss = events.pd * size * _share_of_large_losses(surrogate, losses, LARGE * cap)
    share_of_es = expected_large_loss / (probability * (cap + tail.excess))
    if share_of_es @ losses.count[events.obligor] > MATERIAL:
        noise = np.maximum(noise, np.minimum(share_of_es / MATERIAL_ALONE, 1))
    return np.asarray(np.where(events.pd < USUAL, noise, 0))


def events_to_tilt(surveyor: Surveyor, survey: Survey, losses: LossModel) -> np.ndarray:
    """Return the noisiest events, in that order: as many as give the least time to a given precision."""
    if not survey.tails[0].reachable:
        return np.zeros(0, int)
    surrogate = surveyor.surrogate
    noise = noise_of(surveyor, survey, losses)
    count = losses.count[surrogate.events.obligor]
    candidates = np.flatnonzero((noise > NEGLIGIBLE_NOISE) & (count <= MOST_MEMBERS))
    candidates = candidates[np.argsort(-noise[candidates], kind="stable")]

    # The next three are by the number of candidates that are tilted, from 0.
    members = np.r_[0, np.cumsum(count[candidates])]
    noise_removed = np.r_[0, np.cumsum(noise[candidates] * count[candidates])]
    defaults = _pds_in_tail(surrogate, survey)[: len(losses.count)] @ losses.count
    work = SCENARIO_WORK + DEFAULT_WORK * defaults + MEMBER_WORK * members
    log_time = np.log(work) - NOISE_WEIGHT * noise_removed + TILTING_OVERHEAD * (members > 0)
    return candidates[: log_time[members <= MOST_MEMBERS].argmin()]
