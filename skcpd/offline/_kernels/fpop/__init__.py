"""Functional pruning for piecewise quadratic losses."""
