"""Compiled passes over residuals."""
