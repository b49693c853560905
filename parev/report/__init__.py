"""The report: one self-contained HTML page that shows a run. Nothing here needs MPI or PETSc."""
