"""Convergence studies, which run a case at several levels of refinement and estimate its errors."""
