"""`ccportfolio optimise`: the positions with the least ES less EL that keep a share of the income."""
