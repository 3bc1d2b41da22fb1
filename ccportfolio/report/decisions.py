"""The name under which the comparison's modules import this."""

from ccportfolio.report.annex.basel import STEPS

__all__ = ["STEPS"]
