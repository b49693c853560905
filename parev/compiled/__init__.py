"""Kernels in C, and their Python faces. parev also runs without them, and none needs MPI or PETSc."""
