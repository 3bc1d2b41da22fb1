"""`ccportfolio validate`: how sure a run's capital is. pack.py calls the parts in order."""
