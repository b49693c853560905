"""The geometry of one rank's cells and faces, behind the `Mesh` protocol."""
