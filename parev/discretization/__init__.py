"""The enhanced velocity method on a mesh: connections, the numbering of unknowns, and the flux operator."""
