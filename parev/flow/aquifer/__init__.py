"""Groundwater that is not simply confined. Heads and elevations here are in metres above the reference potential."""
