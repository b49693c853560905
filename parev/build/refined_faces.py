"""How the faces between refined cells compare with those between their *parents*, which are a grid file's own cells."""

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints, batches
from parev.mesh.corner_point import CornerPointMesh
from parev.mesh.faults import overlap_heights
from parev.physics.tensor import Tensor


def resistance_ratios(mesh: CornerPointMesh, mobility: Tensor, faces: Array, longer: float) -> tuple[Array, Array]:
    """Return how many times the rock between the cells of some inner faces would resist more if they were longer.

    The first ratio is for the length of the parents. The second is for `longer` times their own, up to the parents'.
    """
    half = mesh.half_conductances(mobility)
    low_share = divide(half.high[faces], half.low[faces] + half.high[faces])
    widths = mesh.boxes.cells.widths()
    low, high = (1 / widths[end[faces], mesh.boxes.inner.axis[faces]] for end in mesh.inner_cells)

    def ratio(limit: float) -> Array:
        return np.minimum(high, limit) + low_share * (np.minimum(low, limit) - np.minimum(high, limit))

    return ratio(np.inf), ratio(longer)


def area_shares(mesh: CornerPointMesh, faces: Array) -> Array:
    """Return the part that each of some inner faces has of the face between its cells' parents.

    It needs no sum over the other parts, which another rank may have.
    """
    shares = np.ones(len(faces))
    axes = mesh.boxes.inner.axis[faces]
    for axis in range(3):
        along = np.flatnonzero(axes == axis)
        for part in batches(len(along)) if len(along) else ():
            low, high = (mesh.boxes.cells[end[faces[along[part]]]] for end in mesh.inner_cells)
            whole = _area(mesh.geometry, mesh.geometry.parents(low), mesh.geometry.parents(high), axis)
            shares[along[part]] = divide(_area(mesh.geometry, low, high, axis), whole)
    # Where it meets finer cells, a side is cut into pieces, so two cells may have several faces between them.
    first, second = (end[faces].astype(np.int64) for end in mesh.inner_cells)
    pairs, pair = np.unique(first * mesh.num_cells + second, return_inverse=True)
    areas = mesh.face_areas()[faces]
    return shares * divide(areas, sum_by(pair, areas, len(pairs))[pair])


def _area(geometry: CornerPoints, low: Cells, high: Cells, axis: int) -> Array:
    """Return the areas that pairs of cells have in common, measured in grid coordinates in plan, and in depth."""
    lower = np.maximum(low.lower(), high.lower())
    upper = np.minimum(low.upper(), high.upper())
    if axis == 2:
        return (upper - lower)[:, :2].prod(axis=1)
    across = 1 - axis
    edges = []
    for cells, side in ((low, 1), (high, 0)):
        boxes = np.stack([cells.lower(), cells.upper()], axis=1)
        boxes[:, :, across] = np.c_[lower[:, across], upper[:, across]]
        edges.append(geometry.frames(cells, boxes)[1].take(side, axis + 1))
    return (upper - lower)[:, across] * overlap_heights(np.stack(edges, axis=1))
