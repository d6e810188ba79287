"""How `Diagonalization` reaches the continuum: its bases, its spaces and its errors."""
