"""Least-squares lines that meet at knots."""
