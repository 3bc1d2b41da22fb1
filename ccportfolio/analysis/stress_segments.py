"""Each segment's expected loss under a stress, at every horizon."""

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.walk import StepResult
from ccportfolio.model import Segmentation
from ccportfolio.model.protection import NO_SEGMENT
from ccportfolio.model.runs import sums
from ccportfolio.risk.conditional_parts import ExposureEls, conditional_els
from ccportfolio.risk.contributions.pd_grid import PdGrids


def _totals(segmentation: Segmentation, by_exposure: np.ndarray, labels: dict[str, int]) -> np.ndarray:
    """Sum by segment, in the order of ``labels``."""
    totals = np.zeros(len(labels))
    totals[[labels[label] for label in segmentation.labels]] = sums(
        segmentation.segment, by_exposure, len(segmentation.labels)
    )
    return totals


def _stderr(by_batch: np.ndarray, apportioned: np.ndarray) -> np.ndarray:
    """If an amount A falls wholly to a segment with the chance w, the variance is A² w (1 - w). No split has more."""
    of_draws = by_batch.var(axis=0, ddof=1) / len(by_batch)
    return np.asarray(np.sqrt(of_draws + np.abs(apportioned * (apportioned.sum() - apportioned))))


def add_stress_segments(run: BaseRun, result: StepResult) -> None:
    """A stress that sets another table may have segments that the base lacks, and lack some that it has."""
    case = result.case
    grids = PdGrids(case)
    segmentations = run.portfolio.segmentations
    unlabelled = Segmentation((NO_SEGMENT,), np.zeros(len(case.losses.owner), np.int32))
    for index, horizon in enumerate(run.portfolio.horizons if segmentations else ()):
        if case.factor_map.given:
            book_el = result.find("el_analytic", horizon).after.value
            els = conditional_els(grids.grid(index), index, book_el)
        else:
            els = ExposureEls(case.losses.expected[index][None], apportioned=np.zeros(0))
        for name, before in segmentations.items():
            after = case.portfolio.segmentations.get(name, unlabelled)
            labels = {label: row for row, label in enumerate(dict.fromkeys([*before.labels, *after.labels]))}
            by_batch = np.array([_totals(after, batch, labels) for batch in els.batches])
            el = by_batch.mean(axis=0)
            run.rows.add_columns(
                "stress_segments",
                stress=result.name,
                horizon=horizon,
                segmentation=name,
                segment=list(labels),
                el=el,
                el_change=el - _totals(before, run.case.losses.expected[index], labels),
                el_stderr=_stderr(by_batch, _totals(after, els.apportioned, labels)) if len(by_batch) > 1 else 0.0,
            )
