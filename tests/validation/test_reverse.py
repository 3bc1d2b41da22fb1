"""The reverse stress test, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import ccportfolio
from ccportfolio import InputError
from tests.oracles.models import GAUSSIAN, T5, table
from tests.validation.book_checks import assert_estimate, at, run_book
from tests.validation.test_deals import BOOK


def assert_reverse_is_exact(found, book, loss):
    rows = at(found, loss=loss)
    probability = book.exceedance(loss)
    first = rows.iloc[0]
    assert_estimate(first.probability, first.probability_stderr, probability, 0.1 * probability, "probability")
    level = 1 - probability
    by_obligor = dict(zip(at(rows, kind="obligor").name, book.es_by_row(level), strict=True))
    sector = {row["id"]: row["sector"] for row in book.config()["obligors"]}
    by_sector = {name: sum(mean for id, mean in by_obligor.items() if sector[id] == name) for name in sector.values()}
    for kind, exact, most in ("obligor", by_obligor, 0.03 * loss), ("sector", by_sector, 0.03 * loss):
        for row in at(rows, kind=kind).itertuples():
            assert_estimate(row.mean, row.stderr, exact[row.name], most, f"{kind} {row.name}")
    factors = book.tail_factors(level)
    assert set(at(rows, kind="factor").name) == set(factors)
    for row in at(rows, kind="factor").itertuples():
        assert_estimate(row.mean, row.stderr, factors[row.name], 0.1, f"factor {row.name}")


def test_a_likely_loss_and_one_far_beyond_the_levels():
    losses = [20.5, 160.5]
    assert BOOK.exceedance(160.5) < 1e-5
    found = run_book(BOOK, 4096, risk={"levels": [0.99], "reverse": losses}).reverse
    for loss in losses:
        assert_reverse_is_exact(found, BOOK, loss)


def test_under_the_t_copula_the_scale_is_given_too():
    count, pd, rho, nu, loss = 100, 0.01, 0.2, 5, 40.5
    pool = table("id count pd ead lgd", ("pool", count, pd, 1, 1))
    config = {"copula": T5, "correlation": {"within": rho}, "obligors": pool, "risk": {"reverse": loss}}
    rows = ccportfolio.simulate(config, scenarios=4096, seed=1).reverse.set_index("kind")

    scores = np.linspace(-8, 8, 401)
    factor = scores[:, None]
    scale = np.sqrt(stats.chi2.ppf(special.ndtr(scores), nu) / nu)
    mass = np.outer(stats.norm.pdf(scores), stats.norm.pdf(scores))
    pds = special.ndtr((stats.t.ppf(pd, nu) * scale - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    beyond = mass / mass.sum() * stats.binom.sf(int(loss), count, pds)
    defaults = mass / mass.sum() * count * pds * stats.binom.sf(int(loss) - 1, count - 1, pds)
    probability = beyond.sum()
    for kind, total, most in (
        ("scale", beyond * scale, 0.02),
        ("factor", beyond * factor, 0.1),
        ("obligor", defaults, 1),
    ):
        assert_estimate(rows.loc[kind, "mean"], rows.loc[kind, "stderr"], total.sum() / probability, most, kind)
    assert_estimate(rows.probability.iloc[0], rows.probability_stderr.iloc[0], probability, probability / 10, "P")


def test_it_is_at_the_capitals_horizon_and_changes_no_other_figure():
    settings = {"horizons": [1, 3], "capital": {"horizon": 1}}
    result = run_book(BOOK, 4096, risk={"levels": [0.99], "reverse": [60.5]}, **settings)
    assert_reverse_is_exact(result.reverse, BOOK, 60.5)
    assert result.risk.equals(run_book(BOOK, 4096, risk={"levels": [0.99]}, **settings).risk)


def test_the_report_says_it_in_a_sentence(tmp_path):
    run_book(BOOK, 4096, risk={"reverse": [100.5]}).write(tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "A loss of over 100.5 within 1 year has a probability of" in page
    assert "the factor “energy” lies" in page


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (216, r"risk\.reverse.*cannot lose more than 216 within 1y.*smaller loss"),
        (1e9, r"never exceeds 1,000,000,000"),
        (0.999, r"0\.999 is no more than the expected loss within 1y, which is 3\.31"),
        (-5, r"risk\.reverse"),
    ],
)
def test_a_loss_out_of_reach_is_refused(loss, message):
    with pytest.raises(InputError, match=message):
        ccportfolio.load(BOOK.config(risk={"reverse": [loss]}))


def test_a_loss_too_unlikely_to_measure_is_left_out_with_a_warning():
    pool = table("id count pd ead lgd", ("pool", 200, 0.001, 1, 1))
    config = {"copula": GAUSSIAN, "correlation": {"within": 0.05}, "obligors": pool, "risk": {"reverse": 190}}
    result = ccportfolio.simulate(config, scenarios=1024, seed=1)
    assert result.reverse.empty
    assert "reverse.left_out" in result.run["warning_codes"]
    assert any("190: its probability came out below 1e-10" in text for text in result.run["warnings"])
