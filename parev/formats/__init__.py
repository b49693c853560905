"""File formats: bytes in, arrays and rows out. Nothing here knows what a case is."""
