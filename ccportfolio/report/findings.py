"""The name under which the comparison's modules import this."""

from ccportfolio.report.wording import named

__all__ = ["named"]
