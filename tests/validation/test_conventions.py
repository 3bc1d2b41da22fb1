"""Conventions that can give a wrong figure in silence. The right values are worked by hand."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from ccportfolio.cli import main
from ccportfolio.inputs import load
from ccportfolio.model import basel
from ccportfolio.model.balances import balance_years, life
from ccportfolio.model.flows import CashFlows
from ccportfolio.model.losses import LossModel
from tests.inputs.loading import el, refusal, said
from tests.oracles import irb
from tests.validation.checks import Z, figure, run

TRANSITIONS = {"transitions": {"A": [0.9, 0.09, 0.01], "B": [0, 0.95, 0.05]}}


def book(*rows, **keys):
    obligors = [{"id": f"o{number}", "ead": 100, "lgd": 0.5} | row for number, row in enumerate(rows)]
    return {"copula": {"family": "gaussian"}, "correlation": {"within": 0.2}, "obligors": obligors} | keys


def bonds(*rows, recovery_on="par", **keys):
    """B can only default, with a chance of 5%, and its curve is 10%."""
    migration = {"curves": {"A": 0.05, "B": 0.1}, "recovery_on": recovery_on}
    return book(*({"rating": "B"} | row for row in rows), ratings=TRANSITIONS, migration=migration, **keys)


def expected_loss(config):
    return LossModel(load(config)).expected[-1].sum()


def flows(config):
    """The times and the amounts of the only exposure's payments."""
    (found,) = CashFlows(load(config)).flows(np.array([True]), 0)
    return found.time, found.amount


POOL = {"pd": 0.01, "count": 50, "ead": 1}
DEALS = {  # the terms, the life and the balance-years within a horizon of one year
    "three months": ({"maturity": 0.25}, 0.25, 25),
    "linear over a year": ({"maturity": 1, "amortisation": "linear"}, 1, 50),
    "a later start": ({"start": 0.5, "maturity": 3}, 0.5, 50),
    "linear beyond the horizon": ({"maturity": 2, "amortisation": "linear"}, 1, 75),
}


@pytest.mark.parametrize("hurdle", [0, 0.15])
def test_a_deal_earns_its_spread_on_its_own_balance(hurdle):
    deals = [{"deal": name, "obligor": name, "pd": 0.02, "ead": 100, "lgd": 0.5} | DEALS[name][0] for name in DEALS]
    priced = run(book(POOL, deals=deals, risk={"levels": [0.99], "hurdle": hurdle}), 1024).deals.set_index("deal")
    for name, (_, years, earning) in DEALS.items():
        deal = priced.loc[name]
        assert deal.required_spread == pytest.approx((deal.el + hurdle * years * (deal.es_change - deal.el)) / earning)
        assert hurdle or deal.required_spread == pytest.approx(0.01, rel=0.011)


def test_life_and_balance_years_of_each_exposure_and_of_parts():
    terms = [
        {},
        {"maturity": 4, "amortisation": "annuity", "rate": 0.1},
        {"start": 0.5, "maturity": 1},
        {"start": 0.75, "maturity": 1.5},
        {"start": 5},
        {},
    ]
    steps = [{"exposure": "o5", "until": until, "ead": ead} for until, ead in [(0.5, 80), (1, 0), (3, 20)]]
    portfolio = load(book(*({"pd": 0.01} | each for each in terms), schedules=steps, horizons=[2]))
    annuity = integrate.quad(lambda t: 100 * (1 - 1.1 ** (t - 4)) / (1 - 1.1**-4), 0, 2)[0]
    assert balance_years(portfolio, 2) == pytest.approx([200, annuity, 50, 75, 0, 60])
    assert life(portfolio, 2) == pytest.approx([2, 2, 0.5, 0.75, 0, 1.5])
    assert life(portfolio, 2, np.array([0, 0, 1, 1, 1, 2])) == pytest.approx([2, 1, 1.5])


def worth(rate, years):
    """A bond of 100 at the horizon, with that day's coupon, on the curve of 10%."""
    return sum(100 * rate * 1.1**-wait for wait in range(years)) + 100 * 1.1 ** (1 - years)


@pytest.mark.parametrize(("rate", "years", "lgd"), [(0.01, 21, 0.5), (0, 15, 0.6), (0.05, 10, 0.1)])
def test_a_default_that_is_a_gain(rate, years, lgd):
    bond = {"id": "deep", "maturity": years, "rate": rate, "lgd": lgd}
    on_par = load(bonds(bond))
    assert el(on_par) == 0.05 * (worth(rate, years) - 100 * (1 - lgd)) < 0
    assert 'A default is a gain on 1 exposure: "deep"' in said(on_par) and "`recovery_on: lower`" in said(on_par)
    on_value = load(bonds(bond, recovery_on="lower"))
    assert el(on_value) == 0.05 * lgd * worth(rate, years)
    assert "gain" not in said(on_value)


def test_recovery_on_the_lower_value_is_simulated_and_leaves_a_premium_bond_alone():
    result = run(bonds({"maturity": 21, "rate": 0.01}, {"maturity": 3, "rate": 0.2}, recovery_on="lower"), 4096)
    deep, premium = 24.378 / 2, worth(0.2, 3) - 50
    assert np.unique(result.scenarios["loss"].round(6)) == pytest.approx([0, deep, premium, deep + premium], abs=1e-3)
    assert result.valuations.query("rating == 'D'")["value"].tolist() == pytest.approx([deep, 50], abs=1e-3)


@pytest.mark.parametrize("amortisation", ["linear", "annuity"])
@pytest.mark.parametrize("terms", [{"maturity": 1}, {"maturity": 0.75}, {"maturity": 1.25, "start": 0.25}])
def test_a_loan_with_one_payment_is_a_bullet(amortisation, terms):
    loan = {"rate": 0.05} | terms
    assert el(load(bonds(loan | {"amortisation": amortisation}))) == expected_loss(bonds(loan))


def test_an_instalment_is_owed_until_it_is_due():
    config = bonds({"maturity": 1, "amortisation": "linear", "frequency": 2})
    first_half = 1 - 0.95**0.5
    assert el(load(config)) == first_half * 50 + (0.05 - first_half) * 25
    assert np.unique(run(config, 4096).scenarios["loss"].round(9)).tolist() == [0, 25, 50]


@pytest.mark.parametrize(("years", "frequency"), [(5, 1), (3, 2), (1, 4)])
@pytest.mark.parametrize("shift", [-0.01, 0.01])
def test_a_coupon_that_crosses_the_horizon_moves_el_little(years, frequency, shift):
    bond = {"rate": 0.08, "frequency": frequency}
    moved = expected_loss(bonds(bond | {"maturity": years + shift}))
    assert moved == pytest.approx(expected_loss(bonds(bond | {"maturity": years})), rel=0.012)


@pytest.mark.parametrize(
    ("rate", "frequency", "years", "payment"), [(0.12, 12, 5, 2224.44), (0.08, 4, 10, 3655.57), (0.06, 2, 3, 18459.75)]
)
def test_an_annuity_has_level_payments(rate, frequency, years, payment):
    loan = {"ead": 100_000, "rate": rate, "frequency": frequency, "maturity": years, "amortisation": "annuity"}
    times, amounts = flows(bonds(loan))
    assert amounts[times > 1e-9] == pytest.approx([payment] * frequency * years, abs=0.005)


@pytest.mark.parametrize(
    ("as_of", "horizon", "periods"),
    [("2027-12-31", "2028-12-31", 1), ("2026-06-30", "2029-06-30", 3), ("2027-02-28", "2028-02-29", 1)],
)
def test_a_leap_year_is_one_period(as_of, horizon, periods):
    config = bonds({"maturity": horizon, "rate": 0.06}, as_of=as_of, horizons=[horizon])
    assert el(load(config)) == (1 - 0.95**periods) * 56


def test_a_date_between_two_periods_is_still_refused():
    assert "periods of the transition matrix" in refusal(
        bonds({"maturity": 3}, as_of="2027-12-31", horizons=["2029-01-15"])
    )


@pytest.mark.parametrize(
    ("frequency", "dates"),
    [
        (1, ["2028-12-30", "2029-12-30", "2030-12-30"]),
        (2, ["2028-02-29", "2028-08-31", "2029-02-28", "2029-08-31"]),
        (4, ["2028-01-15", "2028-04-15", "2028-07-15"]),
    ],
)
def test_coupon_dates_follow_the_calendar(frequency, dates):
    times, amounts = flows(bonds({"maturity": dates[-1], "rate": 0.08, "frequency": frequency}, as_of="2028-01-01"))
    assert times * 365 == pytest.approx((pd.to_datetime(dates) - pd.Timestamp("2028-01-01")).days.tolist())
    assert amounts == pytest.approx([8 / frequency] * (len(dates) - 1) + [100 + 8 / frequency])


@pytest.mark.parametrize("terms", [{}, {"amortisation": "linear"}, {"frequency": "annual", "maturity": 30}])
def test_a_floating_coupon_is_valued_at_par_and_never_as_a_zero(terms):
    note = {"rating": "B", "ead": 100, "lgd": 0.5, "maturity": 9, "rate": "FLOATING"} | terms
    assert el(load(bonds(note))) == 0.05 * (110 - 50)
    assert '"FLOATING" does not say how much' in refusal(bonds(note, deals=[{"deal": "d", "obligor": "n"} | note]))


def test_a_loan_that_starts_after_the_horizon_changes_no_figure():
    keys = {"basel": {}, "risk": {"levels": [0.999], "tranches": [{"name": "first", "attach": 0, "detach": 0.05}]}}
    late = [{"obligor": "o0", "ead": 1, "start": start, "maturity": 9} for start in (1, 1.01, 5)]
    before = run(book(POOL, **keys), 2048)
    after = run(book(POOL, exposures=late, **keys), 2048)
    for name in "risk", "tranches", "capital_bridge":
        pd.testing.assert_frame_equal(getattr(after, name), getattr(before, name), rtol=1e-9)
    assert after.basel["capital"].sum() == pytest.approx(before.basel["capital"].sum())
    assert after.contributions["ead"].tolist() == [50]


@pytest.mark.parametrize(
    ("terms", "owed"),
    [
        ({"start": 3, "maturity": 4, "amortisation": "linear"}, lambda t: 4 - t),
        ({"start": 1, "maturity": 9, "amortisation": "linear"}, lambda t: (9 - t) / 8),
        ({"start": 2, "maturity": 4, "amortisation": "annuity", "rate": 0.2}, lambda t: (1.44 - 1.2 ** (t - 2)) / 0.44),
    ],
)
def test_an_amortising_loan_falls_from_its_start(terms, owed):
    exact = integrate.quad(lambda t: 50 * owed(t) * -np.log(0.98) * 0.98**t, terms["start"], 4)[0]
    assert el(load(book({"pd": 0.02} | terms, horizons=[4]))) == exact


def irb_of(config):
    portfolio = load(config)
    losses = LossModel(portfolio)
    return basel.irb(portfolio, losses.ead, losses.curves.pds_at(1)[losses.owner], losses.lgd_at(0))


def test_basel_takes_the_mean_time_of_repayment():
    loan = {"pd": 0.01, "lgd": 0.45}
    linear = loan | {"maturity": 5, "amortisation": "linear"}
    annuity = loan | {"maturity": 6, "amortisation": "annuity", "rate": 0.1}
    steps = [{"exposure": "o2", "until": until, "ead": ead} for until, ead in [(1, 100), (4, 40)]]
    found = irb_of(book(linear, annuity, loan, loan | {"maturity": 4}, schedules=steps, basel={}))
    annuity_time = integrate.quad(lambda t: t * np.log(1.1) * 1.1 ** (t - 6) / (1 - 1.1**-6), 0, 6)[0]
    times = np.array([2.5, annuity_time, 0.6 * 1 + 0.4 * 4, 4])
    assert found.maturity == pytest.approx(times)
    assert found.risk_weight == pytest.approx(12.5 * irb.capital(0.01, 0.45, times))
    assert found.risk_weight[0] == pytest.approx(0.923, abs=5e-4)
    assert irb_of(bonds({"maturity": 5, "amortisation": "linear"}, basel={})).maturity == pytest.approx([3])


def firms(*rows):
    rows = ({"pd": 0.01, "lgd": 0.45} | row for row in rows)
    return book(*rows, basel={"sales": {"column": "sales"}}, groups={"column": "parent", "correlation": 0.5})


@pytest.mark.parametrize(
    ("other", "weight"),
    [
        ({"sales": 5000, "parent": "o1"}, 0.923),
        ({"sales": 5000}, 0.923),  # the parent's own cell is empty
        ({"sales": 15, "parent": "o1", "count": 3}, 0.923),
        ({"sales": 5000, "parent": "another", "id": "another"}, 0.724),
    ],
)
def test_basel_takes_the_sales_of_the_group(other, weight):
    assert irb_of(firms({"sales": 5, "parent": "o1"}, other)).risk_weight[0] == pytest.approx(weight, abs=5e-4)


def test_sales_of_zero_draw_a_warning():
    assert 'The sales are 0 for 1 exposure, such as "o0"' in said(
        load(firms({"sales": 0}, {"sales": 9, "parent": "p"}))
    )


RATINGS = {"A": {"pd": 0.01}, "D": {"pd": 1}}
DEFAULTED = [({"pd": 1}, RATINGS), ({"rating": "D"}, RATINGS), ({"rating": "D"}, TRANSITIONS)]


@pytest.mark.parametrize(("row", "ratings"), DEFAULTED)
@pytest.mark.parametrize("change", [{"pd_multiplier": 0.8}, {"pd_multiplier": 0}, {"downgrade": -1}])
def test_no_stress_cures_a_default(row, ratings, change):
    portfolio = load(
        book(row | {"lgd": 0.4}, {"rating": "A", "ead": 0}, ratings=ratings, stresses=[{"name": "s"} | change])
    )
    assert el(portfolio.stresses[0].portfolio) == 40


@pytest.mark.parametrize(
    "terms",
    [
        {"maturity": "2026-06-30"},
        {"maturity": "2026-06-30", "amortisation": "linear"},
        {"maturity": "2026-12-31", "amortisation": "annuity", "rate": 0.05},
    ],
)
@pytest.mark.parametrize(("row", "ratings"), DEFAULTED[:2])
def test_a_loan_in_default_is_owed_past_its_maturity(terms, row, ratings):
    portfolio = load(book(row | {"lgd": 0.4} | terms, ratings=ratings, as_of="2026-12-31", discount={"rate": 0.03}))
    assert el(portfolio) == 40
    assert LossModel(portfolio).ead.tolist() == [100]
    assert "can lose nothing" not in said(portfolio) and "no later default" not in said(portfolio)


@pytest.mark.parametrize(
    "keys", [{"lgd_model": "frye-jacobs"}, {"lgd_model": "frye-jacobs", "copula": {"family": "t", "nu": 4}}, {}]
)
def test_a_loan_in_default_loses_its_lgd_in_every_scenario(keys):
    lost = [{"pd": 1}, {"rating": "D", "maturity": 2, "amortisation": "linear"}, {"pd": 1, "maturity": "2026-01-31"}]
    config = book(*(row | {"lgd": 0.4} for row in lost), POOL, ratings=RATINGS, as_of="2026-12-31") | keys
    result = run(config, 2048)
    shares = result.contributions[result.contributions["obligor"] != "o3"]
    assert shares["es"].to_numpy() == pytest.approx(40, rel=2e-3)
    assert result.scenarios["loss"].min() == pytest.approx(120)
    assert result.scenarios["loss"].max() <= 170


@pytest.mark.parametrize(("key", "value"), [("ratings.A.pd", 0.1), ("ratings.A", {"hazard": -np.log(0.9)})])
def test_a_set_reads_the_tape_again(key, value, tmp_path):
    (tmp_path / "tape.csv").write_text("obligor,rating,ead,lgd\na,A,100,1\na,B,100,1\n")
    config = book(ratings={"A": {"pd": 0.01}, "B": {"pd": 0.02}}, stresses=[{"name": "s", "set": {key: value}}])
    del config["obligors"]
    portfolio = load(config | {"exposures": {"file": str(tmp_path / "tape.csv"), "conflicts": "worst"}})
    assert (el(portfolio), el(portfolio.stresses[0].portfolio)) == (4, 20)


@pytest.mark.parametrize(
    ("change", "lgd"), [({"lgd_multiplier": 1.1}, 0.55), ({"lgd_multiplier": 0.5, "lgd_add": 0.1}, 0.35)]
)
def test_under_frye_jacobs_a_stress_changes_the_lgd_that_enters_the_function(change, lgd):
    keys = {"lgd_model": "frye-jacobs", "risk": {"levels": [0.999]}}
    stressed = figure(run(book(POOL, stresses=[{"name": "s"} | change], **keys), 4096).stress, "es")
    alone = figure(run(book(POOL | {"lgd": lgd}, **keys), 4096).risk, "es")
    assert abs(stressed.value - alone.value) < Z * np.hypot(stressed.stderr, alone.stderr) < 0.03 * alone.value


@pytest.mark.parametrize(
    ("config", "key"),
    [
        (book(POOL, discount={"rate": -0.99}, horizons=[200]), "discount"),
        (book(POOL, discount={"curve": {1: 0.01, 50: -0.9}, "compounding": "continuous"}, horizons=[100]), "discount"),
        (bonds({"maturity": 500}) | {"migration": {"curves": {"A": -0.45, "B": -0.4}}}, "migration.curves"),
    ],
)
def test_a_runaway_negative_rate_is_refused(config, key):
    message = refusal(config)
    assert key in message and "Check its sign and its unit" in message


@pytest.mark.parametrize(
    ("changed", "deals", "status"),
    [
        ("tape.csv", "new/tape.csv", 2),
        ("model.yaml", "new/tape.csv", 2),
        ("tape.csv", "tape.csv", 2),
        (None, "new/tape.csv", 0),
    ],
)
def test_deals_tell_inputs_apart_by_more_than_their_names(changed, deals, status, tmp_path, monkeypatch, capsys):
    (tmp_path / "new").mkdir()
    (tmp_path / "tape.csv").write_text("deal,obligor,pd,ead,lgd\nx,a,0.01,100,0.5\ny,b,0.02,50,0.5\n")
    (tmp_path / "new/tape.csv").write_text("deal,obligor,pd,ead,lgd\nz,c,0.01,10,0.5\n")
    (tmp_path / "model.yaml").write_text("copula: {family: gaussian}\ncorrelation: {within: 0.2}\n")
    (tmp_path / "book.yaml").write_text("include: [model.yaml]\nexposures: tape.csv\n")
    # A folder that keeps its inputs is priced against those, whatever has become of the files.
    run(tmp_path / "book.yaml", 512).write(tmp_path / "run", keep_inputs=False)
    if changed:
        with open(tmp_path / changed, "a") as file:
            file.write("\n")
    monkeypatch.setattr(sys, "argv", ["ccportfolio", "deals", str(tmp_path / "run"), str(tmp_path / deals)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == status
    assert not changed or f"{changed} has changed since the run" in " ".join(capsys.readouterr().err.split())
