# A bank's corporate book, read from its ledger as it stands. next_quarter.yaml is the same book three months later.
# supervisor.yaml takes it through three years of higher PDs. All names and numbers are made up.
name: Corporate bank
currency: EUR
as_of: 2026-09-30
copula: {family: t, nu: 12}
correlation: {within: 0.24, between: 0.14}
groups: {column: Group, correlation: 0.8}

ratings:
  AA: {pd: 0.03%}
  A: {pd: 0.06%}
  BBB: {pd: 0.25%}
  BB: {pd: 1%}
  B: {pd: 5%}
  CCC: {pd: 20%}
  D: {pd: 100%}

exposures:
  file: loans_2026q3.csv
  columns:
    id: Loan
    obligor: Borrower
    sector: Industry
    ead: Drawn
    lgd: Unsecured LGD
    amortisation: Repayment
names: {column: Borrower name}

fx: {column: Ccy, rates: fx_2026q3.csv}     # EUR for one unit
commitments:
  undrawn: Undrawn
  ccf: {column: Product, values: {Term loan: 100%, Revolver: 75%, Trade finance: 20%}}
collateral:
  value: Collateral value
  type: Collateral type
  types:
    property: {haircut: 40%, lgd: 20%}
    receivables: {haircut: 40%, lgd: 20%}
    equipment: {haircut: 40%, lgd: 25%}
    cash: {haircut: 0, lgd: 0}
guarantees: {guarantor: Guarantor, share: {column: Cover}}
hedges: hedges.csv                          # credit default swaps
counterparties: counterparties.csv          # guarantors and sellers that borrow nothing
defaulted: {provision: Provision}
rollover: 1y                                # short loans are renewed

capital: {measure: var, level: 99.9%, available: 190e6}
basel: {}
deals: deals.csv                            # with the tape's own column names

simulation: {seed: 1}
risk:
  levels: [99%, 99.9%]
  segments: [sector, rating, Country, Product]
  hurdle: 12%
  reverse: [200e6]              # how likely is a loss of this size, and what would bring it about?

returns: {margin: {column: Margin bp, unit: bp}, cost: 0.3%}      # yearly, on the drawn balance
limits:
  - {by: sector, measure: capital, max_share: 22%}
  - {by: group, measure: ead, max: 75e6}
  - {by: Country, measure: ead, max_share: 50%}
  - {measure: capital, max: 150e6}

stresses:
  - {name: one notch down, downgrade: 1}
  - {name: property prices, where: {Collateral type: property}, collateral_multiplier: 0.7}
  - {name: building slump, where: {sector: [Real estate, Construction]}, pd_multiplier: 3}
  - {name: strong dollar, set: {fx.rates.USD: 1.15}}
