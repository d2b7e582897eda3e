"""Functional pruning for the Huber and absolute losses."""
