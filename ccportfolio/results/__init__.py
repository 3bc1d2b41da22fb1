"""What a run produces: its tables, its record, and their files."""
