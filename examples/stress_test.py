"""Rank some stresses by what they add to ES. Common random numbers keep the changes' errors small."""

import ccportfolio

portfolio = ccportfolio.load(
    {
        "copula": {"family": "t", "nu": 6},
        "correlation": {"within": 0.2, "between": 0.08},
        "ratings": {"BBB": {"pd": "0.2%"}, "BB": {"pd": "0.9%"}, "B": {"pd": "4%"}},
        "obligors": [
            {"id": "utilities", "sector": "energy", "rating": "BBB", "ead": 5e6, "lgd": 0.35, "count": 80},
            {"id": "shops", "sector": "retail", "rating": "BB", "ead": 4e5, "lgd": 0.5, "count": 900},
        ],
        "risk": {"levels": ["99.9%"]},
        "stresses": [
            {"name": "energy shock", "where": {"sector": "energy"}, "pd_multiplier": 3, "lgd_add": 0.1},
            {"name": "one notch down", "downgrade": 1},
            {"name": "heavier tails", "set": {"copula.nu": 4}},
        ],
    }
)
stress = ccportfolio.simulate(portfolio, seed=1).stress
print(stress.query("measure == 'es'").nlargest(3, "change")[["stress", "value", "change", "change_stderr"]])
