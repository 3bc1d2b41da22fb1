"""Turning an input file of CCruncher 2.6.1 into a config and its tables. docs/user/ccruncher.md gives the conventions."""

from ccportfolio.inputs.ccruncher.convert import Imported, import_ccruncher

__all__ = ["Imported", "import_ccruncher"]
