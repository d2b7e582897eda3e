"""Compiled distances between segments."""
