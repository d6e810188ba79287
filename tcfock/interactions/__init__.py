"""The interactions that Hamiltonians are made of."""
