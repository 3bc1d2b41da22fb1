"""Finding the obligor that a guarantee or a hedge names."""

import pyarrow as pa

from ccportfolio.errors import quote, suggest
from ccportfolio.inputs.side_tables import namesakes

_MOST_SUGGESTED = 5000  # ids that are searched for a near miss

IS_A_POOL = "has a count above 1, so it is not one obligor. Give the one that pays its own row and id."


def unknown(name: str, ids: pa.Array) -> str:
    """Return what to say of a name that is not among the ids."""
    guess = ""
    if alike := namesakes(pa.array([name]), ids, numbers=True):
        guess = f"Did you mean {quote(alike[name])}? "
    elif len(ids) <= _MOST_SUGGESTED and (close := suggest(name, ids.to_pylist())).startswith("Did"):
        guess = f"{close} "
    return f"is not the id of an obligor. {guess}If it borrows nothing, list it under `counterparties`."
