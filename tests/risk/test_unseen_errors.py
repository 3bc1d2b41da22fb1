"""Figures that rest on outcomes which a run seldom draws. The exact values are from the study's solver."""

import numpy as np
import pytest

import ccportfolio
from ccportfolio.engine.case import Case
from ccportfolio.risk.changes import resampled_stderr

GAUSSIAN = {"family": "gaussian"}


def rows(*each):
    keys = "id", "sector", "count", "pd", "ead", "parent"
    return [dict(zip(keys, row, strict=False)) | {"lgd": 0.5} for row in each]


def test_the_error_of_a_change_allows_for_an_atom_that_few_resamples_reach():
    moves = np.zeros(400)
    moves[:2] = 1
    assert resampled_stderr(moves, scale=100) == pytest.approx(1 / 4)


def test_bad_years_are_drawn_of_a_sector_that_hardly_moves_the_tail():
    """Its contribution comes from its own bad years, which are few of the tail's."""
    book = {
        "copula": GAUSSIAN,
        "sectors": ["a", "b"],
        "correlation": {"matrix": [[0.48, 0], [0, 0.39]]},
        "obligors": rows(("small", "a", 3, 0.0022, 4), ("pool", "b", 280, 0.024, 6)),
        "risk": {"levels": [0.995]},
    }
    drawn = Case.of(ccportfolio.load(book), 1).sampler.draw(np.arange(4096))
    a, b = drawn.draws.factors / np.sqrt([[0.48], [0.39]])
    # A shift of b alone would put about 25 of its bad years there.
    assert np.count_nonzero((a < -2.3) & (b < -2)) > 100


def test_a_safe_member_of_a_group_at_a_low_level():
    """The tilt draws its defaults in bad years, together with the other member's. So the rest is a guess."""
    book = {
        "copula": GAUSSIAN,
        "correlation": {"within": 0.18},
        "obligors": rows(
            ("pool0", "a", 52, 0.02, 2),
            ("pool1", "a", 22, 0.046, 6),
            ("safe", "a", 1, 0.00033, 20, "family"),
            ("other", "a", 1, 0.0042, 38, "family"),
            ("large", "a", 2, 0.0012, 44),
        ),
        "groups": {"column": "parent", "correlation": 0.6},
        "risk": {"levels": [0.95, 0.9999], "thresholds": [89.5]},
    }
    table = ccportfolio.simulate(book, scenarios=4096, seed=2_000_022_000, threads=1).contributions
    (safe,) = table.query("obligor == 'safe' and level == 0.95").itertuples()
    assert abs(safe.es - 0.056057) < 3 * safe.es_stderr
    assert abs(safe.var - 0.010021) < 3 * safe.var_stderr
    assert safe.es_stderr < safe.es / 2


def test_a_tail_that_shows_no_change_of_rating_does_not_look_exact():
    """Only an upgrade changes a value, and the tail's bad years have next to none."""
    book = {
        "copula": GAUSSIAN,
        "correlation": {"within": 0.6},
        "ratings": {"names": ["A", "B", "D"], "transitions": [[0.99, 0.009, 0.001], [0.01, 0.98, 0.01]]},
        "migration": {"values": [{"exposure": "loan", "horizon": 1, "A": 3, "B": 2}]},
        "obligors": [{"id": "pool", "sector": "a", "count": 50, "rating": "B"}],
        "exposures": [{"id": "loan", "obligor": "pool", "ead": 2, "lgd": 0.5, "maturity": 10}],
        "risk": {"levels": [0.999]},
    }
    split = ccportfolio.simulate(book, scenarios=4096, seed=1, threads=1).loss_split.set_index("part")
    assert split.loc["migration", "es"] == pytest.approx(0, abs=1e-9)
    assert 1e-5 < split.loc["migration", "es_stderr"] < 0.01
