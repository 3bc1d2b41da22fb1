"""Credit portfolio losses under a block t copula: ``load`` a portfolio, ``simulate`` it, ``write`` the result."""

from typing import TYPE_CHECKING, Any

from ccportfolio.errors import GateFailed, InputError
from ccportfolio.version import VERSION

if TYPE_CHECKING:
    from ccportfolio.api import Portfolio, Result, explain, load, optimise, price_deals, read_result, simulate, validate

__version__ = VERSION
__all__ = [
    "GateFailed",
    "InputError",
    "Portfolio",
    "Result",
    "explain",
    "load",
    "optimise",
    "price_deals",
    "read_result",
    "simulate",
    "validate",
]


def __getattr__(name: str) -> Any:
    # The API is imported on first use, so that `--help` does not wait for NumPy.
    if name in __all__:
        from ccportfolio import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
