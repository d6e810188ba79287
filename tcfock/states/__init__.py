"""What a many-body state can be asked, and how a diagonalised state answers."""
