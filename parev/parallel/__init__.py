"""Communication between ranks, and the start-up of MPI and PETSc."""
