"""The reverse stress test: for a given loss, how likely it is to be exceeded, and what brings that about.

Each loss gets a case of its own at the capital's horizon, with the sampling fitted to it. So the losses that are asked
for change no other figure of the run.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ccportfolio.analysis.anatomy import factors_in_use
from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.doubts import FEW_EFFECTIVE_SCENARIOS, THIN_TAIL_SCENARIOS
from ccportfolio.analysis.simulated import Simulated, simulate_case
from ccportfolio.engine.case import Case
from ccportfolio.model import Risk
from ccportfolio.model.merging import with_horizons
from ccportfolio.model.warning_codes import CodedWarning
from ccportfolio.risk.anatomy import TailScenarios
from ccportfolio.risk.contributions.allocator import Allocator
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.measures import Figure, Tail, exceedance
from ccportfolio.risk.partition import Partition
from ccportfolio.risk.reverse import tail_beyond

# A loss gets as many scenarios as the base case, and more if its probability then lacks this relative precision.
_PRECISION = 0.03
_LEAST_SCENARIOS = 2**12
_MOST_SCENARIOS = 2**16
_TRIAL_SCENARIOS = 2**11
_GOOD_GUESS = 0.3  # a probability with a smaller relative error will do to fit the sampling
_LEAST_PROBABILITY = 1e-10  # a level nearer to 1 keeps too few digits
_GREATEST_PROBABILITY = 0.5  # a likelier loss needs no importance sampling
_MOST_FOR_FACTORS = 2**15  # scenarios


def _warn(run: BaseRun, loss: float, code: str, text: str) -> None:
    run.warnings.append(CodedWarning(f"Reverse stress test for a loss of {loss:,.10g}: {text}", f"reverse.{code}"))


def _case_for(run: BaseRun, loss: float, level: float) -> Case:
    """Return the book at the capital's horizon, sampled for the tails beyond this loss and this level."""
    index = run.portfolio.capital_index
    portfolio = replace(
        with_horizons(run.portfolio, slice(index, index + 1)),
        risk=Risk(levels=(level,), thresholds=(loss,)),
        simulation=replace(run.portfolio.simulation, variance_reduction="auto"),
    )
    with run.context.timing("prepare"):
        return Case.of(portfolio, run.case.seed, run.context.threads)


def _rough_probability(run: BaseRun, loss: float, stage: str, until: float) -> float:
    measures = run.at_capital_horizon
    guess = exceedance(measures.sample, loss, measures.bounds)
    if guess.stderr < _GOOD_GUESS * guess.value:
        return guess.value
    case = _case_for(run, loss, run.portfolio.capital.level)
    trial = simulate_case(case, _TRIAL_SCENARIOS, run.context, stage=f"{stage}, trial", until=until)
    trial.close()
    return trial.measures[0].exceedances[loss].value


def _simulate_for(run: BaseRun, loss: float, stage: str, until: float) -> Simulated:
    guess = float(np.clip(_rough_probability(run, loss, stage, until), _LEAST_PROBABILITY, _GREATEST_PROBABILITY))
    case = _case_for(run, loss, level=1 - guess)
    size = int(np.clip(run.size, _LEAST_SCENARIOS, _MOST_SCENARIOS))
    simulated = simulate_case(case, size, run.context, stage=stage, until=until)
    probability = simulated.measures[0].exceedances[loss]
    if simulated.size == size < _MOST_SCENARIOS and probability.stderr > _PRECISION * probability.value > 0:
        simulated.close()
        needed = size * (probability.stderr / probability.value / _PRECISION) ** 2
        size = int(min(2 ** np.ceil(np.log2(needed)), _MOST_SCENARIOS))
        simulated = simulate_case(case, size, run.context, stage=f"{stage}, longer", until=until)
    if simulated.size < size:
        _warn(run, loss, "max_seconds", f"max_seconds ended it after {simulated.size:,} of {size:,} scenarios.")
    return simulated


class _Table:
    """Adds the rows of one loss."""

    def __init__(self, run: BaseRun, simulated: Simulated, loss: float, probability: Figure, tail: Tail) -> None:
        self._run = run
        self._case = simulated.case
        self._sample = simulated.measures[0].sample
        self._tail = tail
        self._key = {"loss": loss, "probability": probability.value, "probability_stderr": probability.symmetric_stderr}

    def _add(self, kind: str, **columns: Any) -> None:
        self._run.rows.add_columns("reverse", **self._key, kind=kind, **columns)

    def add_factors(self) -> None:
        model = self._case.model
        if not model.conditionally_independent:
            return
        chosen = TailScenarios.of(self._sample, self._tail, _MOST_FOR_FACTORS)
        draws = self._case.sampler.draw(chosen.scenarios).draws
        used = factors_in_use(self._case)
        if used.size:
            found = chosen.mean(draws.factors[used] / model.factor_sd[used, None])
            self._add("factor", name=[model.names[each] for each in used], mean=found.means, stderr=found.stderrs)
        if np.isfinite(model.nu):
            found = chosen.mean(draws.scale[None])
            self._add("scale", name=["W"], mean=found.means, stderr=found.stderrs)

    def add_parts(self) -> None:
        run = self._run
        portfolio = self._case.portfolio
        losses = self._case.losses
        segments = {name: Partition(each.segment, len(each.labels)) for name, each in portfolio.segmentations.items()}
        allocator = Allocator(
            PdGrids(self._case),
            samples=[self._sample],
            tails=[[self._tail]],
            budget=run.budget,
            threads=run.context.threads,
        )
        ((of_obligors, *of_segments),) = allocator.shares(0, list(segments.values()))
        for (name, partition), shares in zip(segments.items(), of_segments, strict=True):
            labels = list(portfolio.segmentations[name].labels)
            self._add(
                name, name=labels, mean=shares.es, stderr=shares.es_stderr, el=partition.totals(losses.expected[0])
            )
        self._add(
            "obligor",
            name=portfolio.obligors.id,
            borrower=portfolio.obligors.name,
            mean=of_obligors.es,
            stderr=of_obligors.es_stderr,
            el=Partition(losses.owner, len(losses.count)).totals(losses.expected[0]),
        )


def _add_loss(run: BaseRun, loss: float, stage: str, until: float) -> None:
    simulated = _simulate_for(run, loss, stage, until)
    measures = simulated.measures[0]
    probability = measures.exceedances[loss]
    if not _LEAST_PROBABILITY <= probability.value < 1:
        text = "every scenario exceeded it, so it is left out. Ask for a greater loss."
        if probability.value < 1:
            text = f"its probability came out below {_LEAST_PROBABILITY:g}, so it is left out. Ask for a smaller loss."
        _warn(run, loss, "left_out", text)
    else:
        with run.context.timing("contributions"):
            tail = tail_beyond(measures.sample, loss, probability.value, measures.bounds)
            table = _Table(run, simulated, loss, probability, tail)
            table.add_factors()
            table.add_parts()
        if tail.scenarios < THIN_TAIL_SCENARIOS or tail.weights.effective_scenarios < FEW_EFFECTIVE_SCENARIOS:
            _warn(run, loss, "thin_tail", "few scenarios exceeded it, so its errors may be too small. Run more.")
    simulated.close()


def add_reverse(run: BaseRun, later_work: float) -> None:
    """``later_work`` is what the run has still to do afterwards, in simulations of the base case."""
    losses = run.portfolio.risk.reverse
    for done, loss in enumerate(losses):
        until = run.context.share_of_time(1 / (len(losses) - done + later_work + 1))
        _add_loss(run, loss, f"Reverse stress test {done + 1} of {len(losses)}", until)
