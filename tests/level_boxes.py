"""Pore volumes and two-point transmissibilities of a deck of level boxes, from what the deck reader offers."""

import itertools

import numpy as np

DARCY = {"metric": 0.00852702, "field": 0.00112712}
BARRELS = {"metric": 1, "field": 0.3048**3 / 0.158987294928}


def network(deck):
    """Return the pore volume of each active cell, and the transmissibility of each pair that conducts."""
    nx, ny, nz = deck.shape
    columns = np.arange(nx * ny)
    scale = deck.length_unit / {"metric": 1, "field": 0.3048}[deck.units]
    depths = deck.depths(columns)[:, :, 0, 0] * scale
    dx = np.diff(deck.pillars[:, 0, 0, 0])[columns % nx, None] * scale
    dy = np.diff(deck.pillars[0, :, 0, 1])[columns // nx, None] * scale
    sizes = np.array(np.broadcast_arrays(dx, dy, depths[..., 1] - depths[..., 0]))
    volumes = sizes.prod(axis=0)
    states = deck.cell_states(columns, volumes / scale**3)
    net = deck.values("NTG", columns)
    pores = volumes * deck.values("PORO", columns) * net * states.pore_multiplier * BARRELS[deck.units]
    rock = [deck.values("PERMX", columns) * net, deck.values("PERMY", columns) * net, deck.values("PERMZ", columns)]

    faces = []
    for column, k in np.argwhere(states.active):
        if (below := states.below[column, k]) >= 0:
            faces.append(((column, k), (column, below), 2, dx[column, 0] * dy[column, 0]))
        sides = [(0, column + 1)] * int(column % nx < nx - 1) + [(1, column + nx)] * int(column // nx < ny - 1)
        for (axis, other), layer in itertools.product(sides, range(nz)):
            top = max(depths[column, k, 0], depths[other, layer, 0])
            height = min(depths[column, k, 1], depths[other, layer, 1]) - top
            if height > 1e-9 and states.active[other, layer]:
                faces.append(((column, k), (other, layer), axis, height * sizes[1 - axis][column, k]))
    low, high = (np.array([face[n][0] + nx * ny * face[n][1] for face in faces]) for n in (0, 1))
    axes = np.array([face[2] for face in faces])
    with np.errstate(divide="ignore"):
        plain = [area / sum(sizes[axis][end] / 2 / rock[axis][end] for end in ends) for *ends, axis, area in faces]
    values = DARCY[deck.units] * np.array(plain) * deck.multipliers(low, high, axes)
    if edits := deck.transmissibility_edits(low, high, axes):
        values = np.clip(edits[0] * values + edits[1], edits[2], edits[3])

    active = {int(cell): pores.T.ravel()[cell] for cell in np.flatnonzero(states.active.T)}
    pairs = {}
    for first, second, value in [*zip(low, high, values, strict=True), *zip(*deck.connections(), strict=True)]:
        if value > 0 and first in active and second in active:
            pair = (int(min(first, second)), int(max(first, second)))
            pairs[pair] = pairs.get(pair, 0) + value
    return active, pairs
