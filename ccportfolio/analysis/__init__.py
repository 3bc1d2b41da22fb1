"""A whole run: simulate as far as asked, then measure, allocate and stress. It knows nothing of folders."""

from ccportfolio.analysis.run import analyse
from ccportfolio.analysis.setting import Setting

__all__ = ["Setting", "analyse"]
