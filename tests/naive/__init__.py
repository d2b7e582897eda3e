"""Slow, obvious twins of the fast routines. They import nothing from the package."""
