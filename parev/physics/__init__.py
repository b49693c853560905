"""Fluid, wells and upscaling, as pure functions of arrays in SI units."""
