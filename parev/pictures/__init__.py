"""Maps, charts and the report. None of it needs MPI or PETSc."""
