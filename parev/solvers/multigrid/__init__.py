"""parev's own algebraic multigrid, which runs on the compiled kernels."""
