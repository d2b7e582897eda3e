"""Compiled segment costs."""
