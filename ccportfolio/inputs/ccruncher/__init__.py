"""Turning an input file of CCruncher 2.6.1 into a config and its tables. See docs/user/ccruncher.md."""

from ccportfolio.inputs.ccruncher.convert import Imported, import_ccruncher

__all__ = ["Imported", "import_ccruncher"]
