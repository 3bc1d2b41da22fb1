"""The tables of a run with rating migration: the prices, the split of the loss, and the mix of ratings."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ccportfolio.analysis.anatomy import tail_scenarios
from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.rows import PART_ROWS, labelled, table_of
from ccportfolio.engine.simulator import Columns
from ccportfolio.model.columns import sums
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.model.migration import MigrationLosses
from ccportfolio.risk.anatomy import TailScenarios, replayed_means
from ccportfolio.risk.measures import mean_and_sd
from ccportfolio.risk.sample import BLOCK

DEFAULT = "D"


def _values_in_default(losses: LossModel, migration: MigrationLosses, index: int) -> np.ndarray:
    """Return [exposure]: one holder's mean value in default, which is that at its own rating less its mean loss."""
    revaluation = migration.revaluation
    pds = losses.curves.pds[index][losses.owner]
    unchanged = revaluation.values[index, np.arange(len(pds)), revaluation.state[losses.owner]]
    lost = losses.gross_default_losses[index] / np.maximum(pds * losses.holders * revaluation.discount[index], TINY)
    recovered = revaluation.owed[index] * (1 - losses.lgd_at(losses.horizons[index]))  # where there is no mean loss
    return np.asarray(np.where(pds > 0, unchanged - lost, recovered))


def valuations(losses: LossModel, migration: MigrationLosses) -> Iterator[pa.Table]:
    """Yield, in parts, one holder's value of each revalued exposure at each end rating."""
    portfolio = losses.portfolio
    revaluation = migration.revaluation
    ratings = [*revaluation.states, DEFAULT]
    probabilities = migration.probabilities()  # [horizon, obligor, end rating short of default]
    for index, horizon in enumerate(losses.horizons):
        live = np.flatnonzero(revaluation.live[index])
        if not live.size:
            continue
        in_default = _values_in_default(losses, migration, index)
        for exposures in np.array_split(live, 1 + len(live) * len(ratings) // PART_ROWS):
            owners = losses.owner[exposures]
            # [exposure, rating], which makes the rows
            probability = np.column_stack([probabilities[index, owners], losses.curves.pds[index][owners]])
            value = np.column_stack([revaluation.values[index, exposures], in_default[exposures]])
            columns = {
                "horizon": horizon,
                "exposure": portfolio.exposure_ids.take(np.repeat(exposures, len(ratings))),
                "obligor": portfolio.obligors.id.take(np.repeat(owners, len(ratings))),
                "name": portfolio.obligors.names_of(np.repeat(owners, len(ratings))),
                "rating": labelled(np.tile(np.arange(len(ratings)), len(exposures)), ratings),
                "probability": probability.ravel(),
                "value": value.ravel(),
            }
            yield table_of("valuations", columns)


def add_loss_split(run: BaseRun) -> None:
    """Add EL and ES, each split between defaults and changes of rating."""
    losses = run.case.losses
    migration_column = run.case.simulator.width - 1  # of the stored losses
    for index, measures in enumerate(run.measures):
        default_el = losses.default_losses[index].sum()
        migration_el = (losses.expected[index] - losses.default_losses[index]).sum()
        from_migration = run.sample(index, migration_column)
        # A tail may have shown no change of rating. One more scenario could differ by as much as the others do.
        _, migration_sd = mean_and_sd(from_migration, measures.bounds.without_names())
        for tail in measures.tails:
            chosen = TailScenarios.of(measures.sample, tail, most=BLOCK)
            total, _ = measures.sample.at(chosen.scenarios)
            moved, _ = from_migration.at(chosen.scenarios)
            found = chosen.mean(np.array([total - moved, moved]), jump=migration_sd.value)
            default_es = found.means[0]
            run.rows.add_columns(
                "loss_split",
                horizon=measures.horizon,
                level=tail.level,
                part=["default", "migration"],
                el=[default_el, migration_el],
                es=[default_es, tail.es.value - default_es],
                es_stderr=found.stderrs,
            )


def add_rating_mix(run: BaseRun, migration: MigrationLosses) -> None:
    """Add each rating's share today, on average and in the tail, of today's EAD of the obligors that migrate."""
    case = run.case
    losses = case.losses
    ratings = [*migration.revaluation.states, DEFAULT]
    ead = losses.ead * migration.migrates[losses.owner]  # [exposure]
    if not ead.any():
        return
    obligor_shares = sums(losses.owner, ead / ead.sum(), len(losses.count))

    # The tail is simulated again, with a column for each rating.
    no_losses = np.zeros((0, len(ead)), np.int32)
    replay = case.replay(
        case.layout.only(migration.migrates),
        Columns(no_losses, no_losses, width=len(ratings), rating_shares=obligor_shares / losses.count),
    )
    chosen = tail_scenarios(run, work=replay.work)
    found = replayed_means(replay, chosen, lambda chunk: chunk.loss, run.context.threads)

    today = sums(np.maximum(migration.revaluation.state, 0), obligor_shares, len(ratings))
    probabilities = migration.probabilities()  # [horizon, obligor, end rating short of default]
    for index, measures in enumerate(run.measures):
        run.rows.add_columns(
            "rating_mix",
            horizon=measures.horizon,
            level=measures.tails[-1].level,
            rating=ratings,
            today=today,
            mean=obligor_shares @ np.column_stack([probabilities[index], losses.curves.pds[index]]),
            tail=found[index].means,
        )
