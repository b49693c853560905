"""Blocks, their refinement, the faces between their cells, and their partition among ranks.

Lengths are in metres, as the docstrings say, except in a grid read back from results, which has the case's length unit.
No call in this package is collective, except building a `Partition` with a parallel sum.
"""
