"""Maps and charts, drawn with matplotlib in the case's units. Nothing here needs MPI or PETSc."""
