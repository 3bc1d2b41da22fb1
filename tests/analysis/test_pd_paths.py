"""Paths of PDs, and each segment's loss under a stress."""

import numpy as np
import pytest
from scipy import integrate, stats

import ccportfolio as cc
from ccportfolio.model.losses import LossModel
from ccportfolio.model.marginals import DefaultCurves, to_default_times

PATH = {"1y": 2.0, "2y": 2.5, "3y": 1.4}
BY_SECTOR = {"by": "sector", "rows": [{"sector": "x", "1y": 3, "2y": 0}, {"sector": "y", "1y": 1, "2y": 1}]}


def loan(id, sector, **more):
    return {"id": id, "obligor": id, "sector": sector, "ead": 100, "lgd": 0.5} | more


BOOK = {
    "horizons": [1, 2, 3, 4],
    "copula": {"family": "t", "nu": 8},
    "correlation": {"within": 0.2, "between": 0.1},
    "ratings": {"B": {"curve": {"1y": 0.04, "2y": 0.1, "4y": 0.2}}},
    "exposures": [
        loan("rated", "x", rating="B"),
        loan("own", "x", pd=0.02, count=50),
        loan("capped", "y", pd=0.45),
        loan("defaulted", "y", pd=1),
        loan("amortising", "z", pd=0.1, maturity=2.5, amortisation="linear"),
    ],
    "risk": {"levels": [0.99], "segments": ["sector", "obligor"]},
    "simulation": {"scenarios": 4096, "seed": 1},
}


def stressed(book=BOOK, **stress):
    return book | {"stresses": [{"name": "s"} | stress]}


def by_hand(yearly_pds, multipliers):
    return 1 - np.cumprod(1 - np.minimum(1, np.multiply(yearly_pds, multipliers)))


def assert_simulated_as_exact(result):
    rows = result.stress.set_index("measure")
    simulated = rows.loc[["el"]]
    exact = rows.loc[["el_analytic"], "value"].to_numpy()
    assert (np.abs(simulated["value"] - exact) < 4 * simulated["stderr"]).all()
    assert (simulated["stderr"] < 0.02 * exact).all()
    totals = result.stress_segments.query("segmentation == 'sector'").groupby("horizon")["el"].sum()
    assert totals.to_numpy() == pytest.approx(exact)


def test_a_paths_el_is_exact():
    result = cc.simulate(cc.load(stressed(pd_path=PATH)))
    el = result.stress_segments.query("segmentation == 'obligor'").pivot(index="horizon", columns="segment")
    multipliers = [2, 2.5, 1.4, 1]
    later = 1 - (0.8 / 0.9) ** 0.5
    assert el["el", "rated"].to_numpy() == pytest.approx(50 * by_hand([0.04, 0.06 / 0.96, later, later], multipliers))
    assert el["el", "own"].to_numpy() == pytest.approx(2500 * by_hand(0.02, multipliers), rel=1e-12)
    assert el["el", "capped"].to_numpy() == pytest.approx([45, 50, 50, 50])
    assert el["el_change", "defaulted"].tolist() == [0, 0, 0, 0]
    assert el["el_change", "own"].iloc[0] == pytest.approx(2500 * 0.02)

    survival = np.r_[1, 1 - by_hand(0.1, multipliers)]

    def loss_density(t):
        year = int(t)
        return 50 * (1 - t / 2.5) * survival[year] * multipliers[year] * -np.log(0.9) * 0.9 ** (t - year)

    assert el["el", "amortising"].iloc[-1] == pytest.approx(integrate.quad(loss_density, 0, 2.5, points=[1, 2])[0])
    assert_simulated_as_exact(result)


def test_a_path_of_ones_changes_no_digit():
    result = cc.simulate(cc.load(stressed(pd_path={"6m": 1, "3y": 1})))
    assert result.stress["value"].tolist() == result.risk["value"].tolist()
    assert not result.stress["change"].any()
    assert not result.stress_segments["el_change"].any()


def test_default_times_invert_the_stressed_pds():
    portfolio = cc.load(stressed(pd_path={"6m": 3, "1y": 0.5, "3y": 1.2}, pd_multiplier=0.9)).stresses[0].portfolio
    marginals = DefaultCurves(portfolio).marginals
    times = np.tile(np.linspace(0.01, 3.99, 40), 3)
    obligors = np.repeat(np.array([0, 1, 4], np.int32), 40)
    values = marginals.pds(obligors, times)
    to_default_times(marginals, obligors, values, 4.0)
    assert values == pytest.approx(times, rel=1e-9)


def stressed_pds(**stress):
    return np.array(LossModel(cc.load(stressed(**stress)).stresses[0].portfolio).curves.pds)


def test_paths_by_segment_and_with_other_keys():
    usual = np.array(LossModel(cc.load(BOOK)).curves.pds)
    pds = stressed_pds(pd_path=BY_SECTOR)
    assert pds[:, 1] == pytest.approx(by_hand(0.02, [3, 0, 1, 1]))
    assert (pds[:, 2:] == usual[:, 2:]).all()

    pds = stressed_pds(pd_path=PATH, pd_multiplier=1.5, where={"id": "own"}, set={"copula.nu": 5})
    assert pds[:, 1] == pytest.approx(1.5 * by_hand(0.02, [2, 2.5, 1.4, 1]))
    assert (pds[:, 0] == usual[:, 0]).all()


MATRIX = {"A": {"A": 0.9, "B": 0.08, "D": 0.02}, "B": {"A": 0.1, "B": 0.84, "D": 0.06}}
BONDS = [loan(f"b{n}", "xy"[n % 2], rating="AB"[n % 3 > 0], maturity=5, rate=0.05, count=10) for n in range(6)]
FEATURES = {
    "frye-jacobs": {"lgd_model": "frye-jacobs"},
    "defaulted": {"defaulted": {}},
    "guarantees": {
        "guarantees": {"guarantor": "backer"},
        "exposures": [*BOOK["exposures"], loan("backed", "x", pd=0.2, ead=1000, backer="rated")],
    },
    "pooling": {"exposures": [loan(f"p{n}", "xy"[n % 2], pd=0.02 + n / 1e4, count=5000) for n in range(40)]},
    "migration": {
        "ratings": {"transitions": MATRIX},
        "migration": {"spreads": {"A": 0.01, "B": 0.04}},
        "exposures": BONDS,
    },
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_path_goes_with(feature):
    book = BOOK | {"horizons": [1, 2]} | FEATURES[feature]
    book["stresses"] = [{"name": "s", "pd_path": {"1y": 2, "2y": 0.5}}]
    result = cc.simulate(cc.load(book))
    assert_simulated_as_exact(result)
    assert bool(result.run["pooling"]) == (feature == "pooling")
    # Within its first period a path is a multiplier.
    multiplied = LossModel(cc.load(stressed(book, pd_multiplier=2)).stresses[0].portfolio).expected[0].sum()
    assert result.stress.query("measure == 'el_analytic'")["value"].iloc[0] == pytest.approx(multiplied, rel=1e-4)


def test_segments_under_a_given_factor_agree_with_quadrature():
    loans = [loan("a", "x", pd=0.02, count=30), loan("b", "y", pd=0.05, count=30)]
    book = BOOK | {"horizons": [1], "copula": {"family": "gaussian"}, "exposures": loans}
    rows = cc.simulate(cc.load(stressed(book, given={"x": 0.05}))).stress_segments.query("segmentation == 'sector'")

    def el(pd, loading):  # on sector x's factor
        def given(z):
            return stats.norm.pdf(z) * stats.norm.cdf((stats.norm.ppf(pd) - loading * z) / np.sqrt(1 - loading**2))

        return 1500 * integrate.quad(given, -9, stats.norm.ppf(0.05))[0] / 0.05

    exact = [el(0.02, np.sqrt(0.2)), el(0.05, 0.1 / np.sqrt(0.2))]
    assert (np.abs(rows["el"] - exact) < 4 * rows["el_stderr"]).all()
    assert (rows["el_stderr"] < 0.003 * rows["el"]).all()


def test_under_a_given_factor_a_guarantee_moves_only_its_own_borrowers_el():
    book = stressed(BOOK | {"horizons": [1]} | FEATURES["guarantees"], given={"x": 0.05})
    net, gross = (
        cc.simulate(cc.load(each)).stress_segments.query("segmentation == 'obligor'").set_index("segment")["el"]
        for each in (book, book | {"guarantees": None})
    )
    assert net.drop("backed").to_numpy() == pytest.approx(gross.drop("backed").to_numpy(), rel=0.003)
    assert 0.1 < net["backed"] / gross["backed"] < 0.3  # the guarantor's own PD is then about 18%


def table(*rows):
    return {"by": "sector", "rows": list(rows)}


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (table({"sector": "w", "1y": 2}), r'row 1.*"w" is no sector of the book'),
        (table({"sector": "x", "1y": 2}, {"sector": "x", "1y": 3}), r"repeats an earlier row"),
        (table({"sector": "x", "1y": 2, "2y": None}, {"sector": "y", "1y": 2, "2y": 2}), r"is empty. Fill it"),
        (table({"sector": "x", "1y": -2}), r"is not a multiplier"),
        (table({"sector": "x", "2027": 2}), r"looks like a year.*2027-12-31"),
        (table({"sector": "x", "size": 2}), r"no column is a time"),
        ({"by": "region", "rows": [{"region": "x", "1y": 2}]}, r'"region" is not a column'),
        ({"file": "paths.csv"}, r"pd_path.*by.*missing"),
        ({"1y": -1}, r'the multiplier at "1y"'),
        ({"1y": 2, "12m": 3}, r"are the same time"),
        ({"0y": 2}, r"the time at which each period ends"),
        ([2, 3], r"is not a path"),
    ],
)
def test_a_bad_path_is_refused(path, message):
    with pytest.raises(cc.InputError, match=message):
        cc.load(stressed(pd_path=path))


def test_pds_in_place_of_multipliers_get_a_warning():
    assert "as if PDs" in " ".join(cc.load(stressed(pd_path={"1y": "2%", "2y": "3%"})).provenance.warnings)
