"""The tables that say what makes the tail: its sectors, its factors and its single names."""

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.engine.simulator import Columns
from ccportfolio.model.columns import sums
from ccportfolio.risk.anatomy import TailScenarios, granular_sample, name_concentration, replayed_means


def tail_scenarios(run: BaseRun, work: float) -> list[TailScenarios]:
    """Choose for each horizon as many tail scenarios as the budget allows, at this much work for each."""
    most = int(np.clip(run.budget / 6 / work / len(run.measures), 128, 2**15))
    return [TailScenarios.of(each.sample, each.tails[-1], most) for each in run.measures]


def add_tail_sectors(run: BaseRun) -> None:
    case, sector, sizes = run.case, run.portfolio.obligors.sector, run.portfolio.sector_sizes
    none, used = np.zeros((0, len(case.losses.owner)), np.int32), np.flatnonzero(sizes)
    replay = case.replay(case.layout, Columns(none, none, 0, count_column=sector))
    chosen = tail_scenarios(run, replay.work + len(run.measures) * len(sizes))
    found = replayed_means(replay, chosen, lambda chunk: chunk.defaults, run.context.threads)
    for measures, pds, (defaults, stderr) in zip(run.measures, case.losses.curves.pds, found, strict=True):
        run.rows.add_columns(
            "tail_sectors",
            horizon=measures.horizon,
            level=measures.tails[-1].level,
            sector=[run.portfolio.sectors[r] for r in used],
            obligors=sizes[used],
            default_rate=sums(sector, pds * case.losses.count, len(sizes))[used] / sizes[used],
            tail_default_rate=defaults[used] / sizes[used],
            tail_default_rate_stderr=stderr[used] / sizes[used],
        )


def add_tail_factors(run: BaseRun) -> None:
    model, sampler = run.case.model, run.case.sampler
    used = np.flatnonzero(
        (model.factor_sd > 1e-6) & (run.portfolio.factors is not None or run.portfolio.sector_sizes > 0)
    )
    for measures, chosen in zip(run.measures, tail_scenarios(run, sampler.work), strict=True) if used.size else ():
        mean, stderr = chosen.mean(sampler.draw(chosen.scenarios).draws.factors[used] / model.factor_sd[used, None])
        key = {"horizon": measures.horizon, "level": chosen.tail.level}
        run.rows.add_columns("tail_factors", **key, factor=[model.names[f] for f in used], mean=mean, stderr=stderr)


def add_concentration(run: BaseRun) -> None:
    for index, measures in enumerate(run.measures):
        grid = run.pd_grids.grid(index)
        work = len(run.measures) * (run.case.sampler.work + 3 * np.sum(grid.period <= index))
        size = min(run.size, 2 ** int(np.log2(np.clip(run.budget / 2 / work, 2**11, 2**17))))
        granular = granular_sample(grid, index, size, run.context.threads)
        gaps = name_concentration(granular, measures.sample, measures.tails, measures.bounds)
        for tail, gap in zip(measures.tails, gaps, strict=True):
            es = {"es": tail.es.value, "granular_es": tail.es.value - gap.value}
            difference = {"difference": gap.value, "difference_stderr": gap.stderr}
            run.rows.add("concentration", horizon=measures.horizon, level=tail.level, **es, **difference)
