"""What must not matter, on generated books."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ccportfolio.inputs import load
from ccportfolio.model import basel
from ccportfolio.model.balances import balance_years, life, mean_repayment_time
from ccportfolio.model.cholesky import dependence_of
from ccportfolio.model.losses import LossModel

AS_OF = date(2027, 6, 30)
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None, phases=[Phase.generate])

loans = st.fixed_dictionaries(
    {
        "rating": st.sampled_from("AB"),
        "ead": st.just(100),
        "lgd": st.sampled_from([0.3, 0.9]),
        "rate": st.sampled_from([0, 0.03, 0.12]),
        "frequency": st.sampled_from([1, 2, 4, 12]),
        "amortisation": st.sampled_from(["bullet", "linear", "annuity"]),
        "maturity": st.integers(1, 8),
    }
)
migrations = st.sampled_from(["par", "lower"]).map(lambda on: {"spreads": {"A": 0.01, "B": 0.05}, "recovery_on": on})
models = st.fixed_dictionaries(
    {"horizons": st.sampled_from([[1], [1, 2]]), "discount": st.sampled_from([0, 0.04])},
    optional={"migration": migrations, "lgd_model": st.just("frye-jacobs")},
)


def book(rows, model, **keys):
    """All the rows are exposures of a tape, and have an obligor each unless they name one."""
    exposures = [{"id": f"e{number}", "obligor": f"o{number}"} | row for number, row in enumerate(rows)]
    return (
        {
            "as_of": AS_OF,
            "copula": {"family": "gaussian"},
            "correlation": {"within": 0.2},
            "ratings": {"transitions": {"A": [0.9, 0.09, 0.01], "B": [0.1, 0.85, 0.05]}},
            "basel": {},
            "exposures": exposures,
        }
        | model
        | keys
    )


def figures(portfolio):
    """EL by horizon, EAD, balance-years and IRB capital, each for the whole book."""
    losses = LossModel(portfolio)
    pds = losses.curves.pds_at(1)[losses.owner]
    capital = basel.irb(portfolio, losses.ead, pds, losses.lgd_at(0)).capital
    earning = balance_years(portfolio, portfolio.horizons[-1])
    return np.r_[losses.expected.sum(axis=1), losses.ead.sum(), earning.sum(), capital.sum()]


@settings(quick, max_examples=40)
@given(loans, models, st.sampled_from([0, 0, 91, 183]), st.sampled_from([-1, 0]))
def test_a_maturity_moved_by_a_day(loan, model, later, day):
    """Most of these maturities put a payment on the horizon, or a day from it."""
    maturity = AS_OF.replace(year=AS_OF.year + loan["maturity"]) + timedelta(later + day)
    before = load(book([loan | {"maturity": maturity}], model))
    after = load(book([loan | {"maturity": maturity + timedelta(1)}], model))
    assert figures(after) == pytest.approx(figures(before), rel=0.01, abs=0.005)


def as_a_schedule(loan):
    """The balance before each payment, by the textbook's recursion."""
    payments = loan["maturity"] * loan["frequency"]
    interest = loan["rate"] / loan["frequency"] * (loan["amortisation"] == "annuity")
    level = 100 * interest / (1 - (1 + interest) ** -payments) if interest else 100 / payments
    balance = 100
    for number in range(1, payments + 1):
        yield {"exposure": "e0", "until": number / loan["frequency"], "ead": balance}
        if loan["amortisation"] != "bullet":
            balance = balance * (1 + interest) - level


@quick
@given(loans, models, migrations)
def test_a_loan_and_its_schedule(loan, model, migration):
    by_terms = load(book([loan], model, migration=migration))
    by_rows = load(
        book([loan | {"amortisation": "bullet"}], model, migration=migration, schedules=list(as_a_schedule(loan)))
    )
    assert figures(by_rows) == pytest.approx(figures(by_terms), rel=1e-6)
    assert mean_repayment_time(by_rows) == pytest.approx(mean_repayment_time(by_terms))
    assert life(by_rows, 2) == pytest.approx(life(by_terms, 2))


@quick
@given(loans, models, st.integers(1, 99))
def test_a_loan_and_its_two_parts(loan, model, part):
    parts = [loan | {"obligor": "a", "ead": ead} for ead in (part, 100 - part)]
    assert figures(load(book(parts, model))) == pytest.approx(figures(load(book([loan], model))), rel=1e-9)


@quick
@given(st.lists(loans, min_size=1, max_size=3), loans, models, st.sampled_from([0, 0.003, 0.5, 4]))
def test_an_exposure_that_starts_after_the_last_horizon(rows, late, model, wait):
    start = model["horizons"][-1] + wait
    late = late | {"start": start, "maturity": start + late["maturity"]}
    assert figures(load(book([*rows, late], model))) == pytest.approx(figures(load(book(rows, model))), rel=1e-12)


SETTINGS = [
    {"ratings.transitions.A": [0.7, 0.27, 0.03]},
    {"migration": None},
    {"migration": {"curves": {"A": 0.03, "B": 0.2}}},
    {"discount": {"rate": 0.1}},
    {"lgd_model": "frye-jacobs"},
    {"copula": {"family": "t", "nu": 4}},
    {"as_of": "2027-12-31"},
    {"factors.r2": 0.4},
    {"basel.maturity": 4},
    {"exposures.defaults.lgd": 0.7},
]


@settings(quick, max_examples=40)
@given(st.lists(loans, min_size=2, max_size=4), models, st.lists(st.sampled_from(SETTINGS), min_size=1, max_size=2))
def test_a_set_as_a_stress_or_alone(tmp_path_factory, rows, model, changes):
    tape = pd.DataFrame(rows).assign(obligor=list("aabc")[: len(rows)], rating=list("ABAB")[: len(rows)])
    tape["maturity"] = [f"{AS_OF.year + years}-12-31" for years in tape["maturity"]]
    tape.loc[0, "lgd"] = None
    file = tmp_path_factory.mktemp("set") / "tape.csv"
    tape.to_csv(file, index=False)
    table = {"file": str(file), "conflicts": "worst", "defaults": {"lgd": 0.5}}
    config = book([], model, exposures=table, factors={"r2": "basel"}, correlation=None)
    changes = {key: value for change in changes for key, value in change.items()}
    if changes.get("migration", config.get("migration")) is None and "ratings.transitions.A" in changes:
        changes["ratings.transitions.A"] = [0.7, 0.1, 0.2]  # which makes A the worse of a borrower's two ratings

    stressed = load(config | {"stresses": [{"name": "s", "set": changes}]}).stresses[0].portfolio
    alone = load(config, [f"{key}={json.dumps(value)}" for key, value in changes.items()])
    assert figures(stressed) == pytest.approx(figures(alone), rel=1e-12)
    assert dependence_of(stressed).r2.tolist() == dependence_of(alone).r2.tolist()
    assert (stressed.nu, stressed.lgd_model) == (alone.nu, alone.lgd_model)
