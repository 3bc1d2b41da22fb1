"""Guarantees and hedges: who pays when a borrower defaults."""
