"""Tests for a single change."""
