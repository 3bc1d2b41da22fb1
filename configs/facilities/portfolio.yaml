# Obligors with several facilities each, PD curves from a transition matrix, and discounting. All numbers are made up.
name: Project and corporate facilities
currency: EUR
as_of: 2026-12-31               # dates in the tables count from here
horizons: [1y, 3y, 5y]

copula: {family: t, nu: 6}
correlation:
  within: {energy: 0.28, property: 0.24, transport: 0.18}
  between: 0.10

ratings:
  transitions: transitions.csv  # its not-rated column is spread pro rata
  period: 1y
  unit: percent

obligors: obligors.csv          # an obligor's LGD serves each facility that has none
exposures: facilities.csv
schedules: schedules.csv        # for facilities whose balance follows no formula

discount:
  curve: {1y: 2.4%, 3y: 2.7%, 5y: 3.0%}
  compounding: annual

simulation: {scenarios: 100000, seed: 1}
risk:
  levels: [99%, 99.9%]
  segments: [sector, rating, product]   # product is a column of the facilities
  standalone: [sector]
