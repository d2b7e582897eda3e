"""Compiled searches, one module or folder for each algorithm."""
