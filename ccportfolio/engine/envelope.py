"""An upper bound on the conditional PDs in each bucket.

Obligor i has the conditional PD Φ((c_i / sd_i) W - Σ_k (w_ik / sd_i) F_k). If, over a bucket, c_i / sd_i is at most
``top`` and w_ik / sd_i lies between ``low_k`` and ``high_k``, then none of its conditional PDs is above

    P = Φ(top W - Σ_k min(low_k F_k, high_k F_k)).
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.stages import Rows
from ccportfolio.jit import kernel
from ccportfolio.model.columns import offsets, plain, run_starts
from ccportfolio.model.factors import FactorDraws, Loadings
from ccportfolio.model.functions import to_normal_cdf


class Envelope(NamedTuple):
    """A bucket has a term for each factor on which any of its obligors loads."""

    top: np.ndarray  # [bucket]
    first_term: np.ndarray  # [bucket + 1]
    factor: np.ndarray  # [term]: k
    low: np.ndarray  # [term]
    high: np.ndarray  # [term]
    exact: bool  # in every bucket, P is the conditional PD of each obligor

    @classmethod
    def of(cls, loadings: Loadings, rows: Rows, bucket: np.ndarray, buckets: int) -> "Envelope":
        """``bucket`` is that of each of the rows, and does not fall."""
        scaled_threshold = rows.threshold / loadings.sd[rows.risk_class]
        first_row = run_starts(bucket)
        top = np.full(buckets, -np.inf)
        top[bucket[first_row]] = np.maximum.reduceat(scaled_threshold, first_row)

        term_bucket, factor, low, high = _ranges_of_slopes(loadings, rows.risk_class, bucket)
        return cls(
            top=top,
            first_term=offsets(term_bucket, buckets),
            factor=factor,
            low=plain(low),
            high=plain(high),
            exact=bool((low == high).all() and (scaled_threshold == top[bucket]).all()),
        )

    def pds(self, buckets: np.ndarray, draws: FactorDraws) -> np.ndarray:
        """Return P as [bucket, scenario], for these buckets."""
        out = np.empty((len(buckets), len(draws.scale)))
        _fill_probits(self, buckets, draws, out)
        to_normal_cdf(out.reshape(-1))
        return out


def _ranges_of_slopes(
    loadings: Loadings, risk_class: np.ndarray, bucket: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return, by term: the bucket, the factor, and the least and the greatest slope w_ik / sd_i."""
    classes = len(loadings.sd)
    factors = loadings.factor.max() + 1

    # The distinct pairs of a bucket and a risk class.
    changes = run_starts(bucket, risk_class)
    pairs = np.unique(bucket[changes] * classes + risk_class[changes])
    pair_bucket, pair_class = np.divmod(pairs, classes)

    # Each pair's slope on each of its factors. It is a sum, since a class may name a factor twice.
    codes = np.arange(len(pairs))[:, None] * factors + loadings.factor[pair_class]
    distinct_codes, code_index = np.unique(codes, return_inverse=True)
    parts = loadings.weight[pair_class] / loadings.sd[pair_class, None]
    slope = np.bincount(code_index.ravel(), parts.ravel())
    slope_pair, slope_factor = np.divmod(distinct_codes, factors)

    # Their range over the classes of a bucket.
    term_code = pair_bucket[slope_pair] * factors + slope_factor
    order = np.argsort(term_code, kind="stable")
    first = run_starts(term_code[order])
    term_bucket, term_factor = np.divmod(term_code[order[first]], factors)
    low = np.minimum.reduceat(slope[order], first)
    high = np.maximum.reduceat(slope[order], first)

    # A class that does not load on the factor has a slope of 0.
    classes_that_load = np.diff(first, append=len(order))
    some_do_not = classes_that_load < np.bincount(pair_bucket)[term_bucket]
    low = np.where(some_do_not, np.minimum(low, 0), low)
    high = np.where(some_do_not, np.maximum(high, 0), high)
    return term_bucket, term_factor, low, high


@kernel
def _fill_probits(envelope: Envelope, buckets: np.ndarray, draws: FactorDraws, out: np.ndarray) -> None:
    for j in range(len(buckets)):
        bucket = buckets[j]
        probit = out[j]
        top = envelope.top[bucket]
        for s in range(len(probit)):
            probit[s] = top * draws.scale[s]
        for term in range(envelope.first_term[bucket], envelope.first_term[bucket + 1]):
            low = envelope.low[term]
            high = envelope.high[term]
            factor = draws.factors[envelope.factor[term]]
            for s in range(len(probit)):
                probit[s] -= (low if factor[s] > 0 else high) * factor[s]
