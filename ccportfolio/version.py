"""The package's version and that of its file formats."""

VERSION = "1.0.0"
FORMAT_VERSION = 1  # of configs and run folders
