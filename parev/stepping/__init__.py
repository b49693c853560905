"""Time stepping: schemes, step lengths, the solution of each stage, and the state that a step changes."""
