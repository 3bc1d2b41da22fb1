"""The obligors, exposures and schedules, read and checked a column at a time."""
