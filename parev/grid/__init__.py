"""Blocks, their refinement, the faces between their cells, and their partition among ranks."""
