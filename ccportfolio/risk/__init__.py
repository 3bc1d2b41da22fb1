"""From weighted losses to measures, their errors, and contributions."""
