"""A small book for each way in which a loss can depend on the default time or on chance."""

HORIZONS = [0.75, 3]
RATINGS = {
    "flat": {"hazard": 0.12},
    "kinked": {"curve": {0.5: 0.01, 1.5: 0.15, 2: 0.17}},
    "early": {"weibull": {"shape": 0.6, "scale": 25}},
    "gone": {"pd": 1},
}
_OBLIGORS = [
    {"id": "a", "sector": "x", "rating": "flat"},
    {"id": "b", "sector": "x", "rating": "kinked"},
    {"id": "c", "sector": "y", "rating": "early"},
    {"id": "d", "sector": "y", "pd": 0.07},
]


def book(obligor=None, exposures=(), steps=(), **settings):
    """Four obligors with unlike marginals. Each has the columns ``obligor``, and its own copy of ``exposures``.

    The first exposure follows the schedule ``steps``, if there is one.
    """
    ids = [row["id"] for row in _OBLIGORS]
    tables = {
        "obligors": [row | (obligor or {}) for row in _OBLIGORS],
        "exposures": [{"id": f"{i}{j}", "obligor": i, **row} for i in ids for j, row in enumerate(exposures)],
        "schedules": [{"exposure": f"{i}0", **step} for i in ids for step in steps],
    }
    return {
        "horizons": HORIZONS,
        "copula": {"family": "t", "nu": 4},
        "sectors": ["x", "y"],
        "correlation": {"matrix": [[0.35, 0.1], [0.1, 0.2]]},
        "ratings": RATINGS,
        "risk": {"levels": [0.99]},
        **{name: rows for name, rows in tables.items() if rows},
        **settings,
    }


_LOAN = {"ead": 100, "lgd": 0.6}
_STEPS = [{"until": 0.4, "ead": 100}, {"until": 0.75, "ead": 20}, {"until": 1.7, "ead": 160}, {"until": 2.5, "ead": 45}]
_RANDOM_STEPS = [
    {"until": 0.5, "ead": "uniform(50,150)", "lgd": 0.9},
    {"until": 1.5, "ead": 80},
    {"until": 4, "ead": "gamma(2,20)", "lgd": "beta(5,2)"},
]
_CURVE = {"curve": {0.5: 0.02, 1.5: 0.25, 2.5: 0.1}, "compounding": "annual"}
_SHARED = {"lgd": "beta(0.5,0.7)"}
_MIXED = [
    {"start": 0.2, "product": "lease"},
    {"ead": 70, "maturity": 2.6, "amortisation": "annuity", "rate": 0.3, "product": "loan"},
    {"ead": "lognormal(3,0.5)", "lgd": "uniform(0.2,1)", "maturity": 4, "amortisation": "linear", "product": "loan"},
    {"ead": "normal(10,20)", "start": 0.5, "maturity": 2, "product": "line"},
]


def _with_defaulted_obligor(config):
    gone = {"id": "e", "sector": "x", "rating": "gone", "ead": 50, "lgd": "beta(2,2)"}
    return config | {"obligors": [*config["obligors"], gone | {"maturity": 1, "amortisation": "linear"}]}


EVERYTHING = book(_SHARED | {"count": 2}, _MIXED, _RANDOM_STEPS, discount=_CURVE)

FEATURES = {
    "start": book(_LOAN | {"start": 0.6}),
    "maturity": book(_LOAN | {"maturity": 1.2}),
    "linear": book(_LOAN | {"maturity": 2.5, "amortisation": "linear"}),
    "linear from a later start": book(_LOAN | {"start": 0.4, "maturity": 5, "amortisation": "linear"}),
    "annuity": book(_LOAN | {"maturity": 4, "amortisation": "annuity", "rate": 0.4}),
    "annuity at no interest": book(_LOAN | {"maturity": 2, "amortisation": "annuity", "rate": 0}),
    "several exposures": book({}, [_LOAN, {"ead": 37, "lgd": 1, "maturity": 1}, {"ead": 11, "lgd": 0.5, "start": 2}]),
    "own row and exposures": book({"ead": 60} | _SHARED, [{"ead": 40, "maturity": 2}]),
    "schedule": book({}, [{"lgd": 0.5}], _STEPS),
    "schedule cut by start and maturity": book({"lgd": 0.5}, [{"start": 0.2, "maturity": 2}], _STEPS),
    "schedule with random rows": book({"lgd": 0.1}, [{"lgd": "beta(1,2)"}], _RANDOM_STEPS),
    **{
        f"{way} discounting": book(_LOAN, discount={"rate": 0.4, "compounding": way})
        for way in ("annual", "continuous", "simple")
    },
    "discount curve": book(_LOAN, discount=_CURVE),
    "discounted schedule": book({}, [{"lgd": 0.5}], _STEPS, discount=_CURVE | {"compounding": "continuous"}),
    **{
        f"EAD {ead}": book({"ead": ead, "lgd": 0.5})
        for ead in (
            "lognormal(3,0.7)",
            "gamma(0.6,40)",
            "gamma(5,7)",
            "exponential(30)",
            "uniform(10,90)",
            "normal(20,30)",
        )
    },
    **{f"LGD {lgd}": book({"ead": 100, "lgd": lgd}) for lgd in ("beta(2,5)", "beta(0.2,0.3)", "uniform(0.3,0.8)")},
    "LGD with a standard deviation": book({"ead": 100, "lgd": 0.4, "lgd_sd": 0.25}),
    "one LGD for an obligor's exposures": book(_SHARED, [{"ead": 30}] * 3),
    "an LGD for each exposure": book({}, [{"ead": 30} | _SHARED] * 3),
    "count": book(_SHARED | {"count": 3}, [{"ead": "exponential(30)"}, {"ead": 20, "maturity": 1}]),
    "already in default": _with_defaulted_obligor(book(_LOAN, discount=_CURVE)),
    "everything": EVERYTHING,
    "everything, Gaussian": EVERYTHING | {"copula": {"family": "gaussian"}},
    "everything, Cholesky route": EVERYTHING | {"correlation": {"matrix": [[0.2, 0.35], [0.35, 0.2]]}},
}
