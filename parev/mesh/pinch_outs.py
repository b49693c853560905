"""The faces between cells of one column that meet where the layers between them have pinched out."""

import numpy as np

from parev.arrays import Array
from parev.grid.boxes import overlapping_between
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.faces import OuterFaces
from parev.mesh.faces import Overlaps, measure_faces


def find_pinch_outs(geometry: CornerPoints, cells: Cells, pieces: OuterFaces, below: Array) -> Overlaps:
    """Return the overlaps of the bottoms of some cells with the tops of those that they connect to downwards.

    `below` has, for each cell, the natural number of the unrefined cell that its parent connects to, or -1.
    """
    chosen = np.flatnonzero((pieces.axis == 2) & pieces.exposed)
    vertical = pieces[chosen]
    parents = geometry.parents(cells[vertical.cell])
    level = (vertical.lower[:, 2] - parents.lower()[:, 2]) / parents.width(2)
    target = below[vertical.cell]
    bottoms = np.flatnonzero((vertical.outward > 0) & np.isclose(level, 1, 0, 1e-9) & (target >= 0))
    tops = np.flatnonzero((vertical.outward < 0) & np.isclose(level, 0, 0, 1e-9))

    # The lower parent's layer takes the place of depth, so that only the pieces that are to be joined can overlap.
    boxes = np.stack([vertical.lower, vertical.upper], axis=1)
    keyed = boxes.copy()
    keyed[tops, :, 2] = parents.intervals[2, tops, None] + [0, 1]
    keyed[bottoms, :, 2] = Cells.numbered(geometry.base, target[bottoms]).intervals[2, :, None] + [0, 1]
    upper, lower = overlapping_between(keyed[bottoms], keyed[tops])
    pairs = np.c_[bottoms[upper], tops[lower]]

    own = boxes[pairs][..., :2]
    common = boxes[pairs[:, 0]]
    common[:, 0, :2] = own[:, :, 0].max(axis=1)
    common[:, 1, :2] = own[:, :, 1].min(axis=1)
    shapes, _ = measure_faces(geometry, cells[vertical.cell[pairs[:, 0]]], common, np.full(len(pairs), 2))
    widths = own[:, :, 1] - own[:, :, 0]
    places = np.full((len(pairs), 2, 3), 0.5)
    places[..., :2] = (common[:, None, :, :2].mean(axis=2) - own[:, :, 0]) / widths
    shares = ((common[:, 1, :2] - common[:, 0, :2])[:, None] / widths).prod(axis=2)
    return Overlaps(chosen[pairs], shapes.areas, shapes.centers, places, shares)
