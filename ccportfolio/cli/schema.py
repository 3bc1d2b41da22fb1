"""ccportfolio schema"""

import json

from ccportfolio.cli.console import show


def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from ccportfolio.inputs.config.schema import json_schema

    show(json.dumps(json_schema(), indent=2))
