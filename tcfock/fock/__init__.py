"""The many-body space and the product with a Hamiltonian. All compiled code lives here."""
