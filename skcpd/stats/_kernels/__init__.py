"""Compiled test statistics."""
