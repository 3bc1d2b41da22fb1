# A corporate book with industries, countries and parent groups, and the questions a committee asks of it.
# All names and numbers are made up.
name: Corporate loans
currency: EUR
copula: {family: t, nu: 8}

factors:
  correlation: factors.csv
  by: {sector: 0.6, country: 0.4}   # each borrower leans on its industry and on its country
  r2: {column: r2, otherwise: basel}
groups: {column: parent, correlation: 0.8}
lgd_model: frye-jacobs              # recoveries fall when defaults rise

ratings:
  A: {pd: 0.06%}
  BBB: {pd: 0.2%}
  BB: {pd: 0.9%}
  B: {pd: 4%}

exposures:                          # a row a loan, with its borrower's columns beside it
  file: loans.csv
  columns: {ead: {unit: millions}}

basel:
  sales: {column: sales}
deals:
  file: deals.csv
  columns: {ead: {unit: millions}}

simulation: {seed: 1}
risk:
  levels: [99%, 99.9%]
  segments: [sector, country, rating]
  hurdle: 12%
  tranches:
    - {name: first loss, attach: 0%, detach: 2%}
    - {name: mezzanine, attach: 2%, detach: 7%}
    - {name: senior, attach: 7%, detach: 100%}

stresses:
  - {name: energy slump, given: {energy: 10%}}
  - {name: property and Italy, given: {property: 5%, IT: 20%}}
  - {name: one notch down, downgrade: 1}
