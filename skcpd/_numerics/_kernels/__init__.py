"""Compiled order statistics."""
