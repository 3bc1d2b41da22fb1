"""From an obligor's default to its exposures: which are in force at the time, and in which step of their schedule.

A step is a span of default times, since < t <= until, in which an exposure has one EAD and one LGD. An exposure that
has no schedule has a single step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.stages import BATCH, Defaults, ExposureDefaults
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at, compact, offsets, only_if, plain, run_starts

_USUAL_EXPOSURES = 3  # few obligors have more


class Steps(NamedTuple):
    """The steps of the rows that are simulated, sorted by row, exposure and time. Each field is [step]."""

    row: np.ndarray
    exposure: np.ndarray  # in the portfolio
    since: np.ndarray  # a time; or, where defaults are known only by their X, that time's threshold
    until: np.ndarray  # likewise
    ead: np.ndarray  # if the EAD is random, what its draw is multiplied by
    lgd: np.ndarray  # the mean


class Schedules(NamedTuple):
    """The steps, arranged for searching. Those marked compact may have one value for all."""

    first_exposure: np.ndarray  # [row + 1]
    first_step: np.ndarray  # [exposure + 1]
    most_exposures: int  # of any row
    halvings: int  # that a binary search of the longest schedule needs
    until: np.ndarray  # [step]
    since: np.ndarray  # [step], compact
    ead: np.ndarray  # [step], compact
    lgd: np.ndarray  # [step], compact

    @classmethod
    def of(cls, steps: Steps, rows: int) -> "Schedules":
        opening = run_starts(steps.row, steps.exposure)
        first_step = np.r_[opening, len(steps.row)]
        first_exposure = offsets(steps.row[opening], rows)
        return cls(
            first_exposure=first_exposure,
            first_step=first_step,
            most_exposures=int(np.diff(first_exposure).max(initial=1)),
            halvings=int(np.diff(first_step).max(initial=1) - 1).bit_length(),
            until=plain(steps.until),
            since=compact(steps.since),
            ead=compact(steps.ead),
            lgd=compact(steps.lgd),
        )

    def in_force(self, defaults: Defaults) -> Iterator[ExposureDefaults]:
        """Yield the exposures that the defaults find in force, in batches that share a buffer."""
        # A batch ends only between obligors, so it may overrun by the exposures of one.
        overrun = self.most_exposures + _USUAL_EXPOSURES
        buffer = ExposureDefaults.room_for(min(len(defaults.row) * self.most_exposures, BATCH) + overrun)
        done = 0
        while done < len(defaults.row):
            done, found = _list_in_force(self, defaults, done, buffer)
            yield buffer.head(found)


@kernel
def _list_in_force(schedules: Schedules, defaults: Defaults, done: int, out: ExposureDefaults) -> tuple[int, int]:
    """Go on after the first ``done`` defaults. Return the defaults done, and the number of exposures listed.

    Three short loops without hard branches let the processor work on several exposures at once.
    """
    done, listed = _list_exposures(schedules, defaults, done, out)
    if schedules.halvings > 0:  # else each exposure's only step has the exposure's own number
        _find_steps(schedules, defaults, listed, out)
    return done, _keep_in_force(schedules, defaults, listed, out)


@inline
def _list_exposures(
    schedules: Schedules, defaults: Defaults, done: int, out: ExposureDefaults
) -> tuple[int, np.uint64]:
    """List each default's exposures in ``out.step``."""
    listed = np.uint64(0)
    while done < len(defaults.row) and listed < BATCH:
        row = np.uint64(defaults.row[np.uint64(done)])
        first = schedules.first_exposure[row]
        count = schedules.first_exposure[row + np.uint64(1)] - first
        # A loop of fixed length is never mispredicted. The next default overwrites what it lists too many.
        for j in range(_USUAL_EXPOSURES):
            out.default[listed + np.uint64(j)] = done
            out.step[listed + np.uint64(j)] = first + j
        j = _USUAL_EXPOSURES
        while j < count:
            out.default[listed + np.uint64(j)] = done
            out.step[listed + np.uint64(j)] = first + j
            j += 1
        listed += np.uint64(count)
        done += 1
    return done, listed


@inline
def _find_steps(schedules: Schedules, defaults: Defaults, listed: np.uint64, out: ExposureDefaults) -> None:
    """Replace each exposure in ``out.step`` by its first step that has not ended at the default, or else its last."""
    for j in range(listed):
        exposure = np.uint64(out.step[j])
        time = defaults.value[np.uint64(out.default[j])]
        step = schedules.first_step[exposure]
        last = schedules.first_step[exposure + np.uint64(1)] - 1
        stride = 1 << (schedules.halvings - 1)
        while stride > 0:
            ended = schedules.until[np.uint64(min(step + stride - 1, last))] < time
            step += only_if(ended, stride)
            stride >>= 1
        out.step[j] = min(step, last)


@inline
def _keep_in_force(schedules: Schedules, defaults: Defaults, listed: np.uint64, out: ExposureDefaults) -> int:
    """Fill in the other fields, and move the steps that include their default to the front. Return their number."""
    kept = np.uint64(0)
    for j in range(listed):
        default = np.uint64(out.default[j])
        step = out.step[j]
        time = defaults.value[default]
        out.step[kept] = step
        out.time[kept] = time
        out.scenario[kept] = defaults.scenario[default]
        out.position[kept] = defaults.position[default]
        out.ead[kept] = at(schedules.ead, step)
        out.lgd[kept] = at(schedules.lgd, step)
        kept += np.uint64((at(schedules.since, step) < time) & (time <= schedules.until[np.uint64(step)]))
    return int(kept)
