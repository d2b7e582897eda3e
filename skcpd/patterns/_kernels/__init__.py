"""Compiled passes over step functions."""
