"""`parev export`: results in the formats of other programs."""
