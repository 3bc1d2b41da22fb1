# The 60,000 obligors and the matrix of Example 3 in Torrent and Fortiana's paper on the block t copula.
# The matrix is read as Spearman's rho, as the paper's simulation algorithm does. To see the example's own eigenvalues,
# 17945.83, 5834.45 and 2221.52, take it as it stands:
#   ccportfolio check configs/paper_example3.yaml --set correlation.kind=asset
# The example has no nu, PDs or exposures; those here are made up.
name: Three sectors, 60,000 obligors
horizons: [1y]

copula: {family: t, nu: 5}

sectors: [first, second, third]
correlation:
  kind: spearman
  matrix:
    - [0.50, 0.20, 0.10]
    - [0.20, 0.40, 0.15]
    - [0.10, 0.15, 0.30]

ratings:
  BBB: {pd: 0.2%}
  BB: {pd: 0.9%}
  B: {pd: 4%}

obligors:
  defaults: {ead: 100000, lgd: 45%}
  rows:
    - {id: first BBB, sector: first, rating: BBB, count: 15000}
    - {id: first BB, sector: first, rating: BB, count: 10500}
    - {id: first B, sector: first, rating: B, count: 4500}
    - {id: second BBB, sector: second, rating: BBB, count: 10000}
    - {id: second BB, sector: second, rating: BB, count: 7000}
    - {id: second B, sector: second, rating: B, count: 3000}
    - {id: third BBB, sector: third, rating: BBB, count: 5000}
    - {id: third BB, sector: third, rating: BB, count: 3500}
    - {id: third B, sector: third, rating: B, count: 1500}

simulation: {scenarios: 100000, seed: 1}
risk: {levels: [99%, 99.9%]}
