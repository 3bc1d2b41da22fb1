"""From one book to another, a kind of change at a time. docs/user/explaining.md gives the steps."""
