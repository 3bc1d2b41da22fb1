# A config of format version 1. Every later release must load it, and open its run in run/. Neither may change.
version: 1
name: Format 1
description: Kept for later releases to open
currency: EUR
as_of: 2026-12-31
horizons: [1y, 2028-12-31]
copula: {family: t, nu: 5}
sectors: [energy, retail]
correlation:
  kind: asset
  matrix: [[0.3, 0.1], [0.1, 0.2]]
ratings:
  BB: {hazard: 0.01}
  B: {curve: {1y: 4%, 3y: 13%}}
obligors:
  - {id: acme, sector: energy, rating: BB, ead: 1000, lgd: "beta(2,3)", country: NO}
  - {id: wells, sector: energy, rating: B, ead: 200, lgd: 50%, count: 10, country: GB}
  - {id: shops, sector: retail, pd: 2%, ead: 50, lgd: 60%, count: 40, country: GB}
  - {id: mall, sector: retail, rating: B, lgd: 30%, country: NO}
exposures:
  - {id: loan, obligor: mall, ead: 500, maturity: 6m}
simulation: {scenarios: 256, seed: 1, variance_reduction: auto}
risk: {levels: [0.9], thresholds: [500], segments: [sector, country], standalone: [sector]}
stresses:
  - {name: energy shock, where: {sector: energy}, pd_multiplier: 2}
