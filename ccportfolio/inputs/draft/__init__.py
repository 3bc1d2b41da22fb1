"""A first config for a lender's tape: a guess at each column, and a stop where a wrong one would change the figures."""

from ccportfolio.inputs.draft.text import Draft, draft_config

__all__ = ["Draft", "draft_config"]
