"""Newton's method and the linear solver. They know no physics, and every module but `jacobian` loads PETSc."""
