"""Price a layer of credit protection from the scenarios. Most are bad years with small weights, so use the weights."""

import ccportfolio

attachment, detachment = 3e6, 7e6
portfolio = ccportfolio.load(
    {
        "copula": {"family": "t", "nu": 8},
        "correlation": {"within": 0.12},
        "obligors": [{"id": "sme", "sector": "all", "pd": "1.5%", "ead": 100_000, "lgd": "beta(2,3)", "count": 1000}],
        "risk": {"thresholds": [attachment, detachment]},
    }
)
result = ccportfolio.simulate(portfolio, scenarios=50_000, seed=1)

scenarios = result.scenarios
layer_loss = scenarios.loss.clip(attachment, detachment) - attachment
print(f"Expected loss of the layer: {(scenarios.weight * layer_loss).sum():,.0f}")
print(f"Median and 99.5% loss: {result.quantile(0.5):,.0f} and {result.quantile(0.995):,.0f}")
print(result.risk.query("measure == 'exceedance'")[["threshold", "value", "stderr"]])
