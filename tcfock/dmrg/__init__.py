"""The machinery of `Dmrg`: the lowest states on one grid, and their limit over ever finer grids."""
