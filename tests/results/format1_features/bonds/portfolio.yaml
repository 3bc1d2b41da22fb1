# A bond book that loses from downgrades as well as from defaults. All names and numbers are made up.
name: Corporate bonds
currency: EUR
horizons: [1y]
copula: {family: t, nu: 8}
correlation: {within: 0.3, between: 0.15}

ratings: {transitions: transitions.csv, unit: percent}
discount: {rate: 3%}
migration:
  spreads: {file: spreads.csv, unit: bp}   # over the discount curve, by rating and tenor

exposures:                                 # `rate` is the coupon, and `frequency` the payments a year
  file: bonds.csv
  columns: {ead: {unit: millions}}
  defaults: {lgd: 55%, lgd_sd: 20%}

simulation: {seed: 1}
risk:
  levels: [99%, 99.9%]

stresses:
  - {name: banks one notch down, where: {sector: banks}, downgrade: 1}
