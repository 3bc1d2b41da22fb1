"""The compiled terms of the contributions against their plain twin, scenario by scenario."""

import numpy as np
import pytest

import ccportfolio
from ccportfolio.engine.case import Case
from ccportfolio.model.events import credit_events
from ccportfolio.risk.contributions.large_names import LargeNames
from ccportfolio.risk.contributions.pd_grid import PdGrid
from ccportfolio.risk.contributions.small_names import SmallNames, mean_tables
from ccportfolio.risk.contributions.window import Rule, VarWindow
from ccportfolio.risk.sample import Sample
from tests.oracles import contributions as twin
from tests.oracles.models import table

NU, R2, SCENARIOS = 5, 0.3, np.arange(48)
VAR, ATOM_SHARE, LOW, HIGH = 12, 0.4, 9, 15
RULE = Rule(VAR - 1e-6, VAR + 1e-6, ATOM_SHARE, LOW - 1e-6, HIGH + 1e-6, 1.0, 1.0, 1e-6)
PDS = np.array([0.1, 0.2, 0.05, 0.15])


def g(loss):
    return twin.g(loss, VAR, ATOM_SHARE, LOW, HIGH)


class Book:
    """Four obligors, of which the last two may be a group. Each one's loss is stored, as a standalone segment."""

    def __init__(self, lgd, parent=None, **keys):
        rows = zip("abcd", "abcd", [None, None, parent, parent], PDS.tolist(), [24, 10, 14, 6], strict=True)
        obligors = [row | {"lgd": lgd} for row in table("id name parent pd ead", *rows)]
        config = {"copula": {"family": "t", "nu": NU}, "correlation": {"within": R2}, "obligors": obligors}
        risk = {"standalone": ["name"], "levels": [0.95]}
        self.case = Case.of(ccportfolio.load(config | {"risk": risk} | keys), seed=3)
        self.events = credit_events(self.case.model, self.case.losses, 0)
        self.ead = np.array([row["ead"] for row in obligors])
        chunk = self.case.simulator.simulate(SCENARIOS)
        self.weights = chunk.weight
        self.total = chunk.loss[0, 0]
        self.own = chunk.loss[0, 1:]

    def pd(self, pd):
        draws = self.case.sampler.draw(SCENARIOS).draws
        return twin.conditional_pd(pd, NU, R2, draws.factors[0], draws.scale)

    def assert_large_name_terms(self, mean_losses, g_in_default, tolerance=1e-8):
        names = LargeNames(self.case, np.ones(4, bool), [self.events])
        found = [
            names.term_sums(SCENARIOS[[s]], self.total[None, [s]], self.weights[[s]], [[RULE]])[0].terms[0]
            for s in SCENARIOS
        ]
        by_obligor = np.stack(found, axis=-1) / self.weights
        for i, terms in enumerate(by_obligor):
            expected = twin.large_name_terms(
                self.own[i], mean_losses[i], self.pd(PDS[i]), g(self.total), g_in_default[i]
            )
            assert terms == pytest.approx(expected, abs=tolerance * self.ead[i])
        assert by_obligor.any(axis=(0, -1)).all()


def test_fixed_losses():
    book = Book(0.5)
    assert (book.total == VAR).any()
    book.assert_large_name_terms(book.ead / 2, [g(book.total - book.own[i] + book.ead[i] / 2) for i in range(4)])


def test_a_group_is_taken_out_whole_and_its_guess_is_corrected():
    book = Book(0.5, "family", groups={"column": "parent", "correlation": 0.6})
    guess = book.events.name_loss
    assert 7 < guess[2] < 7 + 3
    of_name = [book.own[0], book.own[1], book.own[2:].sum(axis=0), book.own[2:].sum(axis=0)]
    book.assert_large_name_terms(book.ead / 2, [g(book.total - of_name[i] + guess[i]) for i in range(4)])


def test_a_beta_lgd_is_integrated_out():
    book = Book("beta(2,3)")
    in_default = [twin.g_of_a_beta_loss(book.total - book.own[i], book.ead[i], 2, 3, VAR, LOW, HIGH) for i in range(4)]
    book.assert_large_name_terms(0.4 * book.ead, in_default, tolerance=3e-4)  # its distribution is a table


def test_frye_jacobs_takes_the_lgd_of_the_scenario():
    book = Book(0.45, lgd_model="frye-jacobs")
    lost = [book.ead[i] * book.pd(0.45 * PDS[i]) / book.pd(PDS[i]) for i in range(4)]
    book.assert_large_name_terms(lost, [g(book.total - book.own[i] + lost[i]) for i in range(4)])


def test_small_names():
    """A sample whose weight is all on one scenario gives that scenario's terms."""
    book = Book(0.5)
    grid = PdGrid(book.case, 0)
    window = VarWindow(RULE, probability=50.0, smoothed=True, lumpy=False, scale=1.0, noise=0.0)
    step, loss = 6.0, book.ead / 2
    for s in SCENARIOS[book.total > LOW - step]:
        sample = Sample.from_arrays(book.total, 1.0 * (s == SCENARIOS), book.case.replicates)
        tables = mean_tables(grid, sample, [window], step=step, most=100, batches=2, threads=1)
        small = SmallNames(grid, 0, tables, [window], step=step, threads=1)
        found = np.array([small.sums(0, measure) for measure in range(2)])
        usual_loss = found[1] / window.probability
        pds = np.array([book.pd(pd)[s] for pd in PDS])
        now, later = g(book.total[[s]]), g(book.total[[s]] + step)
        expected = twin.small_name_terms(loss, pds, now, later, steps=(loss - usual_loss) / step)
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-6)
        assert pytest.approx(expected, rel=1e-4, abs=1e-6) == small.batch_sums(0, 0, unit=1.0).sum(axis=-1).T
