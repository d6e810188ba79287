"""What a calculation runs with: threads, MPI ranks, limits on memory and time, and reporting."""
