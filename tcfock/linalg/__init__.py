"""Linear algebra on vectors that MPI ranks share. It knows nothing of physics."""
