"""Text in, a checked case in SI units out."""
