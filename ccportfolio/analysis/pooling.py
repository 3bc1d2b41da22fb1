"""What a run says of its pooling: what was pooled, and whether its bias could matter."""

from collections.abc import Iterator

import numpy as np

from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.engine.case import Case
from ccportfolio.model.floors import TINY
from ccportfolio.model.warning_codes import CodedWarning
from ccportfolio.results.record import Pooled

_HARMLESS_BIAS = 1 / 3  # of a standard error. A 95% interval then still covers in 93.7% of runs.


def describe_pooling(case: Case) -> Pooled | None:
    if case.pooling is None:
        return None
    losses = case.losses
    expected = np.abs(losses.expected[-1])
    return Pooled(
        pools=len(case.pooling.pools),
        obligors=int(losses.count[case.pooled].sum()),
        share_of_el=float(expected[case.pooled[losses.owner]].sum() / max(expected.sum(), TINY)),
        largest_loss=case.pooling.largest_loss,
        bias_bound=case.pooling.bias_bound.max(axis=0).tolist(),
    )


def pooling_warning(case: Case, measures: list[HorizonMeasures]) -> Iterator[CodedWarning]:
    """Warn of a run so long that its errors have come down to the bound on the bias."""
    if case.pooling is None:
        return
    bounds = case.pooling.bias_bound.T.ravel()
    stderrs = np.array([tail.es.stderr for at_horizon in measures for tail in at_horizon.tails])
    ratios = np.divide(bounds, stderrs, out=np.zeros(len(bounds)), where=stderrs > 0)
    worst = ratios.argmax()
    if ratios[worst] > _HARMLESS_BIAS:
        yield CodedWarning(
            f"Pooling the small names may move an ES by up to {bounds[worst]:,.3g}, and its standard error is"
            f" {stderrs[worst]:,.3g}. To rely on so small an error, set simulation.pooling to none.",
            "pooling_bias",
        )
