"""Eigensolvers. They see an operator and nothing of the physics."""
