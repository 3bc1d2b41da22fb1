# The same bank under a supervisor's scenarios, which give multipliers of the PDs year by year.
include: portfolio.yaml
horizons: [1y, 2y, 3y]
capital: {horizon: 1y}
rollover: 3y                                # short loans are renewed throughout
stresses:
  - {name: downturn, pd_path: {1y: 1.5, 2y: 1.8, 3y: 1.2}}
  - {name: adverse, pd_path: {file: adverse_paths.csv, by: sector}, collateral_multiplier: 0.8}
