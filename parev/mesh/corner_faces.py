"""Turns the faces that cells have in grid coordinates into those that they have in space."""

from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.faces import InnerFaces, OuterFaces
from parev.grid.hexahedra import between, length
from parev.mesh.box import BoxMesh
from parev.mesh.corner_point import CornerPointMesh
from parev.mesh.faces import CellShapes, FaceShapes, Overlaps, measure_cells, measure_faces
from parev.mesh.faults import find_overlaps
from parev.mesh.pinch_outs import find_pinch_outs

_MATCHING = 1e-12  # of the depth: two cells' corners are the same
_COVERED = 1e-6  # less of a piece than this is left of it only by rounding
_COLLAPSED = 1e-9  # of the side's usual area: the face of a wedge's edge


@dataclass(frozen=True)
class Stacking:
    """How each cell's parent lies in its column."""

    below: Array  # the natural number of the unrefined cell that it connects to downwards, or -1
    is_outermost: Array  # (cells, 2): whether only cells of no thickness lie above it, and below it


def corner_point_mesh(boxes: BoxMesh, geometry: CornerPoints, stacking: Stacking, plan: Array) -> CornerPointMesh:
    """Return the mesh in space of some cells. They include all active ones that touch `plan`, a rectangle (2, 2)."""
    cells = boxes.cells
    inner = boxes.inner
    shapes, faces, matches = _matching_faces(boxes, geometry)
    vertical = np.flatnonzero(inner.axis == 2)
    parents = geometry.parents(cells).natural()
    upper, lower = (end[vertical] for end in boxes.inner_cells)
    matches[vertical] = (parents[upper] == parents[lower]) | (stacking.below[upper] == parents[lower])

    pieces = OuterFaces.joined([boxes.outer, _both_sides(boxes, np.flatnonzero(~matches))])
    across_faults = [find_overlaps(geometry, cells, pieces, axis) for axis in (0, 1)]
    overlaps = Overlaps.joined([*across_faults, find_pinch_outs(geometry, cells, pieces, stacking.below)])
    outer, outer_shapes, outer_places = _remainders(geometry, cells, pieces, overlaps)
    outer = _with_true_surface(geometry, cells, outer, stacking)
    # Beyond the plan, a face may be covered by cells that this rank does not have.
    is_real = ((outer.lower[:, :2] >= plan[0]) & (outer.upper[:, :2] <= plan[1])).all(axis=1)
    is_real &= _has_area(outer_shapes, shapes, outer.cell, outer.axis)

    kept = np.flatnonzero(matches & _has_area(faces, shapes, inner.low, inner.axis))
    at_interfaces = kept[kept >= inner.first_interface]
    low, high = pieces.cell[overlaps.pieces].T
    joined = InnerFaces(
        np.append(inner.low[kept], low),
        np.append(inner.high[kept], high),
        np.append(inner.axis[kept], pieces.axis[overlaps.pieces[:, 0]]),
        np.append(inner.interface_areas[at_interfaces - inner.first_interface], np.zeros(len(low))),
    )
    middles = inner.centers(cells, at_interfaces)
    offsets = [
        np.stack([_offsets(cells[end[at_interfaces]], middles) for end in boxes.inner_cells], axis=1),
        np.stack([_in_pieces(cells, pieces[overlaps.pieces[:, n]], overlaps.places[:, n]) for n in (0, 1)], axis=1),
        np.stack([_in_pieces(cells, outer, outer_places)[is_real]] * 2, axis=1),
    ]
    first_fault = len(kept)
    first_pinch = first_fault + sum(len(found.pieces) for found in across_faults)
    return CornerPointMesh(
        boxes=replace(boxes, inner=joined, outer=outer[is_real]),
        geometry=geometry,
        cell_shapes=shapes,
        face_shapes=FaceShapes.joined(
            [faces[kept], FaceShapes(overlaps.areas, overlaps.centers), outer_shapes[is_real]]
        ),
        offsets=np.concatenate(offsets),
        fault_faces=np.arange(first_fault, first_pinch),
        pinch_faces=np.arange(first_pinch, len(joined)),
    )


def _matching_faces(boxes: BoxMesh, geometry: CornerPoints) -> tuple[CellShapes, FaceShapes, Array]:
    """Return the cells' shapes, the inner faces' as their low cells have them, and whether the high cells agree."""
    cells = boxes.cells
    inner = boxes.inner
    shapes, depths, high_sides = measure_cells(geometry, cells)
    low, high, axis = (values[: inner.first_interface] for values in (inner.low, inner.high, inner.axis))
    within = FaceShapes(high_sides[low, axis], shapes.centers[low] + shapes.axes[low, axis] / 2)
    matches = np.ones(len(inner), bool)
    for a in (0, 1):
        faces = np.flatnonzero(axis == a)
        matches[faces] = _agree(depths.take(1, a + 1)[low[faces]], depths.take(0, a + 1)[high[faces]])

    faces = np.arange(inner.first_interface, len(inner))
    rectangles = np.stack(inner.corners(cells, faces), axis=1)
    (between_blocks, from_low), (_, from_high) = (
        measure_faces(geometry, cells[end[faces]], rectangles, inner.axis[faces]) for end in boxes.inner_cells
    )
    matches[faces] = _agree(from_low, from_high)
    return shapes, FaceShapes.joined([within, between_blocks]), matches


def _agree(first: Array, second: Array) -> Array:
    return (np.abs(first - second) <= _MATCHING * np.abs(first)).all(axis=(1, 2))


def _has_area(faces: FaceShapes, cells: CellShapes, cell: Array, axis: Array) -> Array:
    return length(faces.areas) > (_COLLAPSED * divide(cells.volumes[:, None], length(cells.axes)))[cell, axis]


def _both_sides(boxes: BoxMesh, faces: Array) -> OuterFaces:
    """Return some inner faces as two outer ones each."""
    lower, upper = (np.tile(corners, (2, 1)) for corners in boxes.inner.corners(boxes.cells, faces))
    cell = np.concatenate([end[faces] for end in boxes.inner_cells])
    outward = np.repeat(np.array([1, -1], np.int8), len(faces))
    exposed = np.ones(len(cell), bool)
    return OuterFaces(cell, np.tile(boxes.inner.axis[faces], 2), outward, exposed, lower, upper, (lower + upper) / 2)


def _remainders(
    geometry: CornerPoints, cells: Cells, pieces: OuterFaces, overlaps: Overlaps
) -> tuple[OuterFaces, FaceShapes, Array]:
    """Return the pieces that overlaps do not cover wholly, and the shape and the place (n, 3) of what is left."""
    # Sorted by place, since a sum in another order would give another rank other bits.
    order = np.lexsort(overlaps.places.reshape(-1, 3).T)
    piece = overlaps.pieces.ravel()[order]
    shares = overlaps.shares.ravel()[order]
    left = 1 - sum_by(piece, shares, len(pieces))
    moments = [
        sum_by(piece, shares * (places[order] - 0.5), len(pieces)) for places in overlaps.places.reshape(-1, 3).T
    ]
    kept = np.flatnonzero(left > _COVERED)
    places = (0.5 - np.stack(moments, axis=1)[kept] / left[kept, None]).clip(0, 1)
    outer = pieces[kept]
    shapes, _ = measure_faces(geometry, cells[outer.cell], np.stack([outer.lower, outer.upper], axis=1), outer.axis)
    cut = np.flatnonzero(left[kept] < 1)
    shapes.areas[cut] *= left[kept[cut], None]
    middles = between(outer.lower[cut], outer.upper[cut], places[cut])
    shapes.centers[cut] = geometry.to_space(cells[outer.cell[cut]], middles)
    return outer, shapes, places


def _with_true_surface(geometry: CornerPoints, cells: Cells, outer: OuterFaces, stacking: Stacking) -> OuterFaces:
    """Count a top or a bottom as the grid's own side where all the layers beyond it have pinched out."""
    parents = geometry.parents(cells[outer.cell])
    is_bottom = outer.outward > 0
    at_end = outer.lower[:, 2] == np.where(is_bottom, parents.upper()[:, 2], parents.lower()[:, 2])
    is_surface = (outer.axis == 2) & at_end & stacking.is_outermost[outer.cell, 1 * is_bottom]
    return replace(outer, exposed=outer.exposed & ~is_surface)


def _in_pieces(cells: Cells, pieces: OuterFaces, places: Array) -> Array:
    return _offsets(cells[pieces.cell], between(pieces.lower, pieces.upper, places))


def _offsets(cells: Cells, points: Array) -> Array:
    """Return points in grid coordinates less their cells' centres, as fractions of the cells."""
    offsets = (points - cells.centers()) / cells.widths()
    return np.where(np.abs(offsets) > 1e-9, offsets, 0.0)
