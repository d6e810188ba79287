"""One particle in a basis: its orbitals, and what a pair of particles lacks in them."""
