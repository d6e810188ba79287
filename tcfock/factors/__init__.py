"""Correlation factors."""
