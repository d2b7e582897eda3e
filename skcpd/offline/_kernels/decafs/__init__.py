"""Functional pruning under drift and AR(1) noise."""
