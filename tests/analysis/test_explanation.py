"""Which step of an explanation takes which change, and what is said of it."""

import json
import shutil
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import ccportfolio as cc
from ccportfolio.analysis.explanation import as_measured
from ccportfolio.batch import destination
from ccportfolio.model.explanation.books import BooksBetween
from ccportfolio.model.losses import LossModel
from ccportfolio.report import comparison_movers
from tests.batch import runs
from tests.cli.conftest import command  # noqa: F401
from tests.oracles.models import RATINGS

RELEASED = Path(__file__).parents[1] / "results"


def loan(id, obligor, sector, rating, ead, **more):
    return {"id": id, "obligor": obligor, "sector": sector, "rating": rating, "ead": ead, "lgd": 0.5} | more


BOOK = {
    "as_of": "2026-12-31",
    "currency": "EUR",
    "copula": {"family": "gaussian"},
    "correlation": {"within": 0.2, "between": 0.1},
    "ratings": {"A": {"pd": 0.01}, "B": {"pd": 0.04}, "D": {"pd": 1}},
    "exposures": [
        loan("L1", "oak", "x", "A", 100, maturity="2027-09-30", ccy="EUR", undrawn=0, pledge=50, kind="land"),
        loan("L2", "oak", "x", "A", 60, maturity=5, ccy="USD", undrawn=20, pledge=0),
        loan("L3", "elm", "y", "B", 80, maturity=5, ccy="USD", undrawn=0, pledge=40, kind="land"),
        loan("L4", "ash", "y", "A", 30, maturity=5, ccy="EUR", undrawn=0, pledge=0),
        loan("L5", "yew", "x", "D", 10, maturity=5, ccy="EUR", undrawn=0, pledge=0),
    ],
    "fx": {"column": "ccy", "rates": {"USD": 0.9}},
    "commitments": {"undrawn": "undrawn", "ccf": 0.5},
    "collateral": {"value": "pledge", "type": "kind", "types": {"land": {"haircut": 0.5, "lgd": 0.1}}},
    "defaulted": {},
    "risk": {"levels": [0.99]},
    "simulation": {"scenarios": 2048, "seed": 1},
}
FIR = loan("L6", "fir", "x", "B", 20, maturity=5, ccy="USD", undrawn=0, pledge=0)
PLAIN = {key: value for key, value in BOOK.items() if key not in ("fx", "commitments", "collateral", "defaulted")}


def with_loans(book=BOOK, added=(), **changes):
    """A loan's change is a dict of columns, or None to remove it."""
    rows = [row | changes.get(row["id"], {}) for row in book["exposures"] if changes.get(row["id"], {}) is not None]
    return book | {"exposures": [*added, *rows]}


def between(a, b):
    return BooksBetween(*(as_measured(book, book.capital) for book in map(cc.load, (a, b))))


def el_steps(a, b):
    """Return each step's exact change of EL. The last step's book must have B's EL, so that nothing is left over."""
    values = {"start": cc.load(a), **dict(between(a, b).steps())}
    values = pd.Series({step: LossModel(book).expected[-1].sum() for step, book in values.items()})
    assert values.iloc[-1] == pytest.approx(LossModel(cc.load(b)).expected[-1].sum(), rel=1e-9)
    return values.diff().iloc[1:].to_dict()


def survival(days):
    return 0.99 ** (days / 365)


ONE_KIND = {
    "nothing": (BOOK, {}),
    "another order": (BOOK | {"exposures": BOOK["exposures"][::-1], "sectors": ["y", "x"]}, {}),
    "a renamed borrower": (with_loans(L1={"obligor": "larch"}, L2={"obligor": "larch"}), {}),
    "a rating that nobody has": (BOOK | {"ratings": {"AAA": {"pd": 1e-4}} | BOOK["ratings"]}, {}),
    "a loan repaid": (with_loans(L2=None), {"exits": -63 * 0.5 * 0.01}),
    "a sector emptied": (with_loans(L3=None, L4=None), {"exits": -(54 * 0.5 + 18 * 0.1) * 0.04 - 0.15}),
    "a quarter later": (BOOK | {"as_of": "2027-03-31"}, {"time": 40 * (survival(273) - survival(183))}),
    "a drawing": (with_loans(L2={"ead": 70, "undrawn": 10}), {"balances": 5 * 0.9 * 0.5 * 0.01}),
    "another currency": (with_loans(L4={"ccy": "USD"}), {"balances": -3 * 0.5 * 0.01}),
    "a loan passed on": (with_loans(L2={"obligor": "elm", "sector": "y", "rating": "B"}), {"balances": 31.5 * 0.03}),
    "a dearer dollar": (BOOK | {"fx": {"column": "ccy", "rates": {"USD": 1}}}, {"fx": 0.035 + 3.2 * 0.04}),
    "a downgrade": (with_loans(L4={"rating": "B"}), {"ratings": 15 * 0.03}),
    "an own PD": (with_loans(L4={"pd": 0.02}), {"ratings": 15 * 0.01}),
    "a new rating": (
        with_loans(L4={"rating": "C"}) | {"ratings": BOOK["ratings"] | {"C": {"pd": 0.2}}},
        {"ratings": 15 * 0.19},
    ),
    "a cure": (with_loans(L5={"rating": "B"}), {"ratings": 5 * 0.04}),
    "a default": (with_loans(L4={"rating": "D"}), {"defaults": -15 * 0.01}),
    "an LGD": (with_loans(L4={"lgd": "beta(1,3)"}), {"security": -7.5 * 0.01}),
    "less collateral": (with_loans(L3={"pledge": 20}), {"security": 9 * 0.4 * 0.04}),
    "a new borrower": (with_loans(added=[FIR]), {"new": 9 * 0.04}),
    "a new loan": (with_loans(added=[FIR | {"obligor": "elm", "sector": "y"}]), {"new": 9 * 0.04}),
    "a new sector": (with_loans(added=[FIR | {"sector": "z"}]), {"new+model": 9 * 0.04}),
    "a rating's PD": (BOOK | {"ratings": BOOK["ratings"] | {"B": {"pd": 0.05}}}, {"model": 28.8 * 0.01}),
    "another sector": (with_loans(L4={"sector": "x"}), {"model": 0}),
    "the copula": (BOOK | {"copula": {"nu": 4}}, {"model": 0}),
    "defaults left in": (BOOK | {"defaulted": None}, {"model": 5}),
}


@pytest.mark.parametrize(("later", "expected"), ONE_KIND.values(), ids=ONE_KIND)
def test_one_kind_of_change_gives_only_its_step(later, expected):
    assert el_steps(BOOK, later) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("maturity", ["2027-09-30", "2026-06-30"])
def test_a_rolled_over_loan_that_defaults_is_no_change_of_time(maturity):
    earlier = with_loans(L4={"maturity": maturity}) | {"rollover": "1y"}
    assert el_steps(earlier, with_loans(earlier, L4={"rating": "D"})) == pytest.approx({"defaults": -15 * 0.01})


HEDGE = {"id": "H1", "obligor": "elm", "notional": 20, "lgd": 0.5, "seller": "bank", "maturity": "2027-12-31"}
BANKS = [{"id": name, "sector": "x", "rating": "A"} for name in ("bank", "fund")]
PROTECTED = with_loans(L2={"guarantor": "ash"}, L1={"maturity": 5}) | {
    "guarantees": {"guarantor": "guarantor", "share": 0.8},
    "hedges": [HEDGE, HEDGE | {"id": "H2", "obligor": "fund"}],
    "counterparties": BANKS,
}
ONE_KIND_OF_COVER = {
    "nothing": (PROTECTED | {"hedges": PROTECTED["hedges"][::-1], "counterparties": BANKS[::-1]}, []),
    "a hedge ends sooner": (PROTECTED | {"as_of": "2027-03-31"}, ["time"]),
    "a guarantor repays": (
        with_loans(PROTECTED, L4=None) | {"counterparties": [*BANKS, BANKS[0] | {"id": "ash", "sector": "y"}]},
        ["exits"],
    ),
    "a seller is downgraded": (PROTECTED | {"counterparties": [BANKS[0] | {"rating": "B"}, BANKS[1]]}, ["ratings"]),
    "a smaller share": (PROTECTED | {"guarantees": {"guarantor": "guarantor", "share": 0.5}}, ["security"]),
    "a new guarantor": (
        with_loans(PROTECTED, L3={"guarantor": "state"}) | {"counterparties": [BANKS[0] | {"id": "state"}, *BANKS]},
        ["security"],
    ),
    "a hedge closed": (PROTECTED | {"hedges": [HEDGE], "counterparties": BANKS[:1]}, ["security"]),
    "a new borrower with its cover": (
        with_loans(PROTECTED, added=[FIR | {"guarantor": "bank"}])
        | {"hedges": [*PROTECTED["hedges"], HEDGE | {"id": "H3", "obligor": "fir"}]},
        ["new"],
    ),
}


@pytest.mark.parametrize(("later", "expected"), ONE_KIND_OF_COVER.values(), ids=ONE_KIND_OF_COVER)
def test_guarantees_and_hedges(later, expected):
    changes = el_steps(PROTECTED, later)
    assert list(changes) == expected and all(changes.values())


@pytest.mark.parametrize(("notional", "expected"), [(20, {"fx": -0.04}), (30, {"fx": -0.04, "security": -0.24})])
def test_a_hedge_in_another_currency_moves_with_its_rate(notional, expected):
    def hedged(notional, rate):
        hedge = {"id": "H1", "obligor": "elm", "notional": notional, "lgd": 0.5, "ccy": "GBP"}
        return BOOK | {"hedges": [hedge], "fx": {"column": "ccy", "rates": {"USD": 0.9, "GBP": rate}}}

    assert el_steps(hedged(20, rate=1.1), hedged(notional, rate=1.2)) == pytest.approx(expected)


def test_without_ids_loans_are_matched_by_their_borrower():
    def numbered(book):
        return book | {"exposures": {"rows": book["exposures"], "columns": {"id": None}}}

    assert el_steps(numbered(BOOK), numbered(with_loans(L1=None, L4={"ead": 40}))) == pytest.approx(
        {"exits": -40 * (1 - survival(273)), "balances": 5 * 0.01}
    )


def test_books_with_nothing_in_common():
    assert list(el_steps(PLAIN, PLAIN | {"exposures": [FIR]})) == ["exits", "new"]


def test_a_schedule_draws_nearer_and_is_then_revised():
    def book(as_of, *amounts):
        dates = ["2027-03-31", "2027-06-30", "2027-12-31"][-len(amounts) :]
        schedules = [{"exposure": "L4", "until": day, "ead": ead} for day, ead in zip(dates, amounts, strict=True)]
        return PLAIN | {"as_of": as_of, "exposures": PLAIN["exposures"][3:4], "schedules": schedules}

    earlier = book("2026-12-31", 30, 20, 10)
    assert list(el_steps(earlier, book("2027-04-30", 20, 10))) == ["time"]
    revised = el_steps(earlier, book("2027-04-30", 20, 14))
    assert revised["balances"] == pytest.approx(2 * (survival(61) - survival(245)))


def test_a_horizon_that_is_a_date_draws_nearer():
    earlier = PLAIN | {"horizons": ["2027-12-31"]}
    result = cc.explain(cc.simulate(earlier), cc.simulate(earlier | {"as_of": "2027-06-30"}))
    el = result.explanation.query("measure == 'el'")
    assert (el["step"].tolist(), el["change"].iloc[-1]) == (["start", "time", "noise"], 0)


def test_basels_r2_moves_with_a_rating_and_a_new_factor_is_the_models():
    book = PLAIN | {"correlation": None, "factors": {"by": {"sector": 1}, "r2": "basel"}}
    assert list(el_steps(book, with_loans(book, L4={"rating": "B"}))) == ["ratings"]
    assert list(el_steps(book, with_loans(book, added=[FIR]))) == ["new"]
    assert list(el_steps(book, with_loans(book, added=[FIR | {"sector": "z"}]))) == ["new+model"]


def test_under_migration():
    spreads = {"A": 0.01, "BBB": 0.02, "BB": 0.04, "B": 0.07}
    book = with_loans(PLAIN, L5=None) | {"ratings": RATINGS, "migration": {"spreads": spreads}}
    later = with_loans(book, added=[FIR], L2=None, L3={"ead": 90}, L4={"rating": "BB"})
    later["migration"] = {"spreads": spreads | {"B": 0.08}}
    assert list(el_steps(book, later)) == ["exits", "balances", "ratings", "new", "model"]
    assert list(el_steps(book, book | {"migration": None})) == ["model"]


@cache
def first_run():
    return cc.simulate(BOOK)


def test_equal_books_leave_only_noise_and_a_change_without_effect_is_left_out():
    for later in (BOOK, with_loans(L4={"maturity": 4})):
        result = cc.explain(first_run(), cc.simulate(later, seed=2))
        assert result.explanation["step"].unique().tolist() == ["start", "noise"]


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        ({"obligor": "ASH.", "ead": 500}, "they have the same name"),
        ({"obligor": "birch", "ead": 30.1, "sector": "y", "rating": "A", "ccy": "EUR"}, "their sector, rating and"),
        ({"obligor": "birch", "ead": 40, "sector": "y", "rating": "A", "ccy": "EUR"}, None),
    ],
)
def test_an_exit_and_an_entry_that_look_alike(entry, reason):
    result = cc.explain(first_run(), cc.simulate(with_loans(added=[FIR | entry], L4=None)))
    found = [(each["old"], each["reason"][: len(reason or "")]) for each in result.run["explanation"]["renamed"]]
    assert found == ([("ash", reason)] if reason else [])


def test_the_command_and_its_page(tmp_path, command, monkeypatch):  # noqa: F811
    monkeypatch.setattr(destination, "write_report", runs.brief_report)
    later = with_loans(L1={"obligor": "<b>"}, L2={"obligor": "<b>", "ead": 200}, L4={"rating": "B"})
    first_run().write(tmp_path / "a")
    (tmp_path / "b.yaml").write_text(json.dumps(later | {"as_of": "2027-03-31"}))
    runs.run(tmp_path / "b.yaml", tmp_path / "b", against=tmp_path / "a")
    words = ("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "change", "--overwrite")
    status, printed, _ = command(*words, "--explain")
    assert status == 0 and "comes mainly from changes in balances" in printed
    page = (tmp_path / "change" / "comparison.html").read_text(encoding="utf-8")
    assert "from 31 Dec 2026 to 31 Mar 2027" in page and "“oak” has gone and “&lt;b&gt;” is new" in page

    run = cc.read_result(tmp_path / "b")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "change" / "explanation.parquet"), run.explanation)
    assert run.explanation_obligors["capital_b"].sum() == pytest.approx(run.run["capital"]["value"])
    said = {row.obligor: comparison_movers.what_changed(row) for row in run.explanation_obligors.itertuples()}
    assert said["<b>"].startswith("Was “oak”; exposure 163 → 289 (balances)")
    assert (said["ash"], said["elm"]) == ("Rating A → B", "Nothing of its own")

    assert command(*words)[0] == 0 and not (tmp_path / "change" / "explanation.parquet").exists()
    shutil.rmtree(tmp_path / "a" / "inputs")
    status, _, errors = command(*words, "--explain")
    assert status == 0  # its rows were in its config, which run.json records
    shutil.rmtree(tmp_path / "b" / "inputs")
    (tmp_path / "b.yaml").unlink()
    status, _, errors = command(*words, "--explain")
    assert status == 2 and "Run B cannot be explained. The run did not keep its inputs" in errors


@pytest.mark.parametrize("folder", ["format1", "format1_features/corporate"])
def test_a_released_folder_is_explained_from_the_files_that_it_read(folder):
    then = cc.read_result(RELEASED / folder / "run")
    if then.run.get("source"):  # it was made in another place
        then.run["source"]["file"] = str(RELEASED / folder / "portfolio.yaml")
    now = cc.load(RELEASED / folder / "portfolio.yaml", ["copula.nu=20", "stresses=null", "deals=null", "basel=null"])
    result = cc.explain(then, cc.simulate(now, scenarios=2048, seed=1))
    assert result.explanation["step"].unique().tolist() == ["start", "model", "noise"]
    assert result.run["explanation"]["model_changes"] == ["the copula"]
