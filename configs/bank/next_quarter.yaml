# The same bank three months later. Loans have been repaid, drawn and granted, and the dollar has risen. Builders have
# been downgraded and their collateral marked down. One borrower has defaulted, and one has a new name and id.
include: portfolio.yaml
as_of: 2026-12-31
exposures: {file: loans_2026q4.csv}
fx: {column: Ccy, rates: fx_2026q4.csv}
