"""From a portfolio to chunks of scenario losses."""
