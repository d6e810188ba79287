"""Matrix-product states of a gas on a grid, and the sweep that lowers their energy."""
