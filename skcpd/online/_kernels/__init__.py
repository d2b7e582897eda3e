"""Compiled recursions over a stream."""
