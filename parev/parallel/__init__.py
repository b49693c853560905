"""Everything that touches MPI or PETSc. Only `runtime`, `linear` and `newton` load them."""
