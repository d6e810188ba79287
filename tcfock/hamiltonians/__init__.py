"""Hamiltonians, and their reduction to small arrays."""
