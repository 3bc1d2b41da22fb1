"""From a config and its tables to one validated, frozen ``Portfolio``."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ccportfolio.inputs.loader import load

__all__ = ["load"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that reading a table does not wait for the config's schema.
    if name == "load":
        from ccportfolio.inputs.loader import load

        return load
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
