"""Single-particle bases."""
