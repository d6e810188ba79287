"""From the interactions of a Hamiltonian to its symmetries and the operator of each sector."""
