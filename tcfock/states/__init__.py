"""What a many-body state can be asked (`base`), and how a diagonalised `State` answers.

A `State` passes each question to two independent objects, which `parts` chooses for it. Its
`Amplitudes` know where the vector Φ lives: on a whole sector, or on a list of selected states. Its
`Wavefunction` knows how Φ becomes the physical state Ψ: as it is, through a Jastrow factor, or
with the parts of each pair that a T matrix has summed away.
"""
