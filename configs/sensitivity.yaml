# How much the small book's risk depends on nu and on the correlations.
# Each stress runs on the same random numbers as the base case, so even a small change stands out from the noise.
include: [small.yaml]
name: Small corporate book, sensitivities
horizons: [1y]

stresses:
  - {name: nu 3, set: {copula.nu: 3}}
  - {name: nu 10, set: {copula.nu: 10}}
  - {name: Gaussian copula, set: {copula.family: gaussian}}
  - {name: correlations down a quarter, correlation_multiplier: 0.75}
  - {name: correlations up a quarter, correlation_multiplier: 1.25}
  - {name: correlations up a half, correlation_multiplier: 1.5}
  # For scale, two stresses of the book itself.
  - {name: one notch down, downgrade: 1}
  - {name: energy shock, where: {sector: energy}, pd_multiplier: 3, lgd_add: 10%}
