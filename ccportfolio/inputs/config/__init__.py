"""The config: YAML or a dict, merged with its includes and overrides, and checked against its schema."""
