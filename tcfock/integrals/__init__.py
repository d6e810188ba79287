"""What integrals over orbitals and potentials need: their kinks, δ functions and tables."""
