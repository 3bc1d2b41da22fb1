# A credit portfolio for ccportfolio. It runs as it is; the numbers are made up, so replace them with your own.
#   ccportfolio check portfolio.yaml           checks it, and prints what was understood
#   ccportfolio run portfolio.yaml --out run   simulates it, and writes run/report.html
version: 1
name: My portfolio
currency: EUR
horizons: [1y]                  # years, or 6m, 90d; dates too, given as_of
# as_of: 2026-12-31

copula: {family: t, nu: 8}      # a lower nu makes joint defaults likelier; or {family: gaussian}

sectors: [industry, property, services]
correlation:
  # Asset correlations between two different obligors, so the diagonal is the value within a sector, not 1.
  matrix:
    - [0.20, 0.10, 0.08]
    - [0.10, 0.25, 0.06]
    - [0.08, 0.06, 0.15]
  # Or, in place of the matrix:
  # within: 0.2
  # between: 0.05

ratings:                        # best first
  A: {pd: 0.06%}                # the one-year probability of default
  BBB: {pd: 0.2%}
  BB: {pd: 0.9%}
  B: {curve: {1y: 4%, 3y: 13%}} # or a cumulative PD by time

obligors:
  - {id: Alder Steel, sector: industry, rating: BBB, ead: 12e6, lgd: 45%}
  - {id: Birch Estates, sector: property, rating: BB, ead: 8e6, lgd: 30%, lgd_sd: 20%}
  - {id: Cedar Logistics, sector: services, rating: A, ead: 15e6, lgd: 45%}
  # count makes that many separate obligors, each with this exposure. An obligor's own pd wins over a rating.
  - {id: workshops, sector: industry, rating: B, ead: 150000, lgd: 50%, count: 300}
  - {id: landlords, sector: property, rating: BB, ead: 400000, lgd: 25%, count: 200}
  - {id: shops, sector: services, pd: 2%, ead: 60000, lgd: 60%, count: 1000}
# A real book comes from a CSV, Excel or Parquet file. `ccportfolio init DIR --from loans.csv` writes its config:
# exposures:
#   file: loans.csv
#   columns: {obligor: client, sector: industry, rating: grade, ead: balance}   # our name: the file's name
#   defaults: {lgd: 45%}                                                        # for a missing column or cell

simulation:
  scenarios: 100000             # or precision: 0.1%, the standard error wanted of capital
  seed: 1

risk:
  levels: [99%, 99.9%]
  segments: [sector, rating]    # any columns of the book

capital:                        # the figure that the report leads with, ranks by and prices deals on
  measure: var                  # VaR less the expected loss; or es
  # level: 99.9%                # by default the highest of risk.levels, at the last horizon
  # available: 40e6             # the capital that you hold, to set it against

# returns: {margin: 2%, cost: 0.3%}       # yearly, for each borrower's return on capital and for `ccportfolio optimise`
# limits:
#   - {by: sector, measure: capital, max_share: 50%}
# gates: {max_change: {ead: 10%}}         # a run whose exposure moves by more does not replace the last one

# stresses:
#   - {name: property slump, where: {sector: property}, pd_multiplier: 3, lgd_add: 10%}
#   - {name: heavy tails, set: {copula.nu: 4}}
