"""The Hamiltonians: ways to represent the contact interaction in a finite basis."""
