"""Exact derivatives of what a run shows at its wells and probes, by the discrete adjoint.

Let R be the equations of all stages and J a weighted sum of what the run shows. The adjoint λ makes J + λ·R stationary
in the states, so J's derivative by any parameter is that of J + λ·R with the states held. `backward` finds λ, and
`lagrangian` evaluates the sum for any model, which leaves no parameter needing code of its own.
"""
