"""Euler contributions to VaR and ES. docs/validator/contributions.md derives them, and allocator.py is the way in."""
