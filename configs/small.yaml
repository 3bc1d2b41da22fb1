# A small corporate book with made-up numbers. docs/user/config.md explains every key.
name: Small corporate book
currency: EUR
horizons: [1y, 3y]

copula: {family: t, nu: 5}      # a lower nu makes joint defaults likelier

sectors: [banking, energy, services]
correlation:
  matrix:                       # between two different obligors, so the diagonal is not 1
    - [0.30, 0.15, 0.10]
    - [0.15, 0.25, 0.08]
    - [0.10, 0.08, 0.15]

ratings:                        # best first
  A: {pd: 0.06%}                # a one-year PD, with a constant hazard
  BBB: {pd: 0.2%}
  BB: {hazard: 0.009}
  B: {curve: {1y: 4%, 3y: 13%}} # cumulative PDs

obligors:
  # The large names, one by one. lgd_sd makes an LGD random. Other columns, such as country, are tags.
  - {id: Aldgate Bank, sector: banking, rating: A, ead: 24e6, lgd: 45%, lgd_sd: 20%, country: GB}
  - {id: Banco del Faro, sector: banking, rating: BBB, ead: 15e6, lgd: 45%, lgd_sd: 20%, country: ES}
  - {id: Fjordkraftverk, sector: energy, rating: BBB, ead: 18e6, lgd: 35%, lgd_sd: 20%, country: NO}
  - {id: Meseta Solar, sector: energy, rating: BB, ead: 9e6, lgd: 40%, lgd_sd: 20%, country: ES}
  - {id: Dogger Drilling, sector: energy, rating: B, ead: 5e6, lgd: 55%, lgd_sd: 25%, country: GB}
  - {id: Tramontana Hotels, sector: services, rating: BB, ead: 7e6, lgd: 30%, lgd_sd: 15%, country: ES}
  # The rest in pools: count makes that many separate, identical obligors.
  - {id: savings banks, sector: banking, rating: BBB, ead: 2e6, lgd: 45%, count: 40, country: NO}
  - {id: wind farms, sector: energy, rating: BB, ead: 1.2e6, lgd: 35%, count: 60, country: ES}
  - {id: contractors, sector: energy, rating: B, ead: 350000, lgd: 50%, count: 80, country: GB}
  - {id: hauliers, sector: services, rating: BB, ead: 450000, lgd: 40%, count: 150, country: NO}
  - {id: shops, sector: services, pd: 2%, ead: 80000, lgd: 60%, count: 600, country: ES}

simulation: {precision: 0.25%, seed: 1}   # the standard error wanted of the highest ES

risk:
  levels: [99%, 99.9%]
  thresholds: [50e6]            # the probability of losing more than this
  segments: [sector, rating, country]
