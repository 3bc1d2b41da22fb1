"""The table of proposed deals, each priced alone against the base case's scenarios."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.engine.case import Case
from ccportfolio.engine.deals import DealDraws
from ccportfolio.model import Deals
from ccportfolio.model.columns import sums
from ccportfolio.model.deals import required_spread
from ccportfolio.risk.incremental import Increments
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.sample import Sample


def deal_columns(
    case: Case, deals: Deals, sample: Sample, tails: list[Tail], threads: int, progress: Callable[[str, int, int], None]
) -> dict[str, Any]:
    """``sample`` and ``tails`` are those of the last horizon."""
    draws, names, changes = DealDraws(case, deals), len(deals.names), []
    increments = Increments(sample, tails, draws.scenarios_wanted)
    for found in draws.map(increments.of, increments.scenarios, increments.losses, threads):
        changes.append(found)
        progress("Pricing deals", len(changes), names)
    var, var_stderr, es, es_stderr = np.concatenate(changes).T
    ead, el = (np.repeat(sums(draws.deal, x, names), len(tails)) for x in (draws.losses.ead, draws.losses.expected[-1]))
    spread, spread_stderr = required_spread(deals, el, es - el, es_stderr)
    return {
        "deal": [name for name in deals.names for _ in tails],
        "level": [tail.level for tail in tails] * names,
        "ead": ead,
        "el": el,
        "var_change": var,
        "var_change_stderr": var_stderr,
        "es_change": es,
        "es_change_stderr": es_stderr,
        "required_spread": spread,
        "required_spread_stderr": spread_stderr,
    }


def add_deals(run: BaseRun, deals: Deals) -> None:
    last = run.measures[-1]
    context = run.context
    with context.timing("deals"):
        columns = deal_columns(run.case, deals, last.sample, last.tails, context.threads, context.progress)
    run.rows.add_columns("deals", **columns)
