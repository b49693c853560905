"""`parev adapt`: finds a grid and time steps that give the wells and probes a wanted accuracy."""
