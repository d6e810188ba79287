"""External potentials."""
