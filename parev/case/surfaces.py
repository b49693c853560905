"""Blocks whose layers follow surfaces. They make a corner-point grid on vertical pillars.

Their grid coordinates are x and y themselves, and a third that runs from 0 to 1 as z increases. With z up,
what is called depth here is elevation.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from parev.arrays import Array
from parev.case import grid_schema
from parev.case.field import Field
from parev.case.input_errors import InputErrors
from parev.errors import CaseError
from parev.formats.arrays import Data, DataReader
from parev.formats.grdecl_values import ShapeError
from parev.grid.block import Block
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.grid import Grid
from parev.grid.hexahedra import between
from parev.grid.pillars import Pillars

_ROUNDING = 1e-12  # of the depth: surfaces that are this close touch


@dataclass(frozen=True)
class _Layers:
    """The depths of one block's layers."""

    surfaces: Array  # (nx + 1, ny + 1, surfaces)
    zone: Array  # for each layer, the surface above it
    fractions: Array  # (layers, 2): of the zone's thickness, at each layer's top and bottom

    def depths(self, i: Array, j: Array, k: Array) -> Array:
        sides = np.arange(2)
        at = (i[:, None, None] + sides[:, None], j[:, None, None] + sides)
        top, bottom = (self.surfaces[*at, self.zone[k, None, None] + n, None] for n in (0, 1))
        return np.where(top == bottom, top, between(top, bottom, self.fractions[k, None, None]))


@dataclass(frozen=True)
class _Depths:
    blocks: list[_Layers]

    def __call__(self, cells: Cells) -> Array:
        depths = np.empty((len(cells), 2, 2, 2))
        for n in np.unique(cells.block):
            chosen = np.flatnonzero(cells.block == n)
            depths[chosen] = self.blocks[n].depths(
                *(cells.intervals[:, chosen] - cells.grid.first_interval[n, :, None])
            )
        return depths


def surface_geometry(
    written: list[grid_schema.Block], base: Grid, is_z_up: bool, errors: InputErrors
) -> CornerPoints | None:
    """Return the geometry of blocks that have surfaces, or None after adding what is wrong to `errors`."""
    if plain := [n for n, block in enumerate(written) if not block.surfaces]:
        cure = "give it surfaces too, as two numbers if it is level"
        errors.add(("block", plain[0]), f"has no surfaces, but another block has; {cure}")
        return None
    try:
        layers = [_layers(block, own, is_z_up) for block, own in zip(written, base.blocks)]
    except CaseError as error:
        errors.messages.append(str(error))
        return None
    plan = np.concatenate([_points(*block.edges[:2]).transpose(1, 0, 2).reshape(-1, 2) for block in base.blocks])
    ends = np.stack([np.c_[plan, np.full(len(plan), depth)] for depth in (0.0, 1.0)], axis=1)
    depth_range = min(own.surfaces.min() for own in layers), max(own.surfaces.max() for own in layers)
    return CornerPoints(base, Pillars(base, ends, depth_range), _Depths(layers))


def _layers(written: grid_schema.Block, block: Block, is_z_up: bool) -> _Layers:
    assert written.surfaces
    order = slice(None, None, -1 if is_z_up else 1)
    surfaces = written.surfaces[order]
    sampled = [_sample(field, block) for field in surfaces]
    at_nodes = np.stack([nodes for nodes, _ in sampled], axis=-1)
    # Values for each column are carried to the corners, where surfaces that do not cross may then seem to.
    if any(columns is not None for _, columns in sampled):
        as_given = [_means(nodes) if columns is None else columns for nodes, columns in sampled]
        _check_order(surfaces, np.stack(as_given, axis=-1), _column_centers(block), is_z_up)
    else:
        _check_order(surfaces, at_nodes, _points(*block.edges[:2]), is_z_up)
    for n in range(1, len(sampled)):
        above = at_nodes[..., n - 1]
        at_nodes[..., n] = np.where(at_nodes[..., n] <= above + _ROUNDING * np.abs(above), above, at_nodes[..., n])

    counts = np.array(written.layers_by_zone[order])
    zone = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(zone)) - (np.cumsum(counts) - counts)[zone]
    return _Layers(at_nodes, zone, (within[:, None] + [0, 1]) / counts[zone, None])


def _sample(field: Field, block: Block) -> tuple[Array, Array | None]:
    """Return a surface's depths at the pillars, and in the columns if that is where its data are."""
    nodes = _points(*block.edges[:2])
    try:
        return _values(field, nodes), None
    except ShapeError:
        pass
    try:
        columns = _values(field, _column_centers(block))
    except ShapeError as error:
        shapes = f"{block.shape[:2]} for the columns, or {nodes.shape[:2]} for their corners"
        raise CaseError(f"{field.place}: {error}. A surface has {shapes}") from None
    return _to_edges(_to_edges(columns, block.edges[0]).T, block.edges[1]).T, columns


def _values(field: Field, points: Array) -> Array:
    shape = points.shape[:2]
    flat = points.reshape(-1, 2)

    def read(data: Data) -> Array:
        try:
            return DataReader(shape, tuple(slice(0, count) for count in shape)).read(data)
        except ShapeError:
            raise
        except CaseError as error:
            raise CaseError(f"{field.place}: {error}") from None

    values = reduce(np.multiply, map(read, field.data), field.formula(flat).reshape(shape))
    if not np.isfinite(values).all() and not (gaps := _gaps(field, points)).all():
        from scipy.ndimage import distance_transform_edt

        # The nearest value fills a gap in a map. An active cell in one is refused when the rock is read.
        values = values[tuple(distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    if not np.isfinite(values).all():
        point = flat[np.isfinite(values).argmin()]
        cure = field.gap_at(point) or "; give it one there"
        where = field.units.show_point(point)
        raise CaseError(f"{field.place}: has no finite value at {where}{cure}, also if the rock is inactive")
    return values


def _gaps(field: Field, points: Array) -> Array:
    """Mark the points (nx, ny, 2) at which a raster or zones of a surface have no value."""
    gaps = np.zeros(points.shape[:2], bool)
    for part in field.maps:
        gaps |= np.isnan(part(points.reshape(-1, 2), 0.0)).reshape(gaps.shape)
    return gaps


def _check_order(surfaces: list[Field], depths: Array, points: Array, is_z_up: bool) -> None:
    rise = -np.diff(depths) - _ROUNDING * np.abs(depths[..., 1:])
    if rise.max() > 0:
        rise[np.any([_gaps(field, points) for field in surfaces], axis=0)] = 0
    if rise.max() > 0:
        i, j, n = np.unravel_index(rise.argmax(), rise.shape)
        units = surfaces[0].units
        raise CaseError(
            f"{surfaces[n + (not is_z_up)].place}: is {units.show(rise.max(), 'length')} above the surface before it at"
            f" {units.show_point(points[i, j])}; list surfaces from the top down, and where a layer pinches out, make"
            " the two equal, for example with max(...)"
        )


def _points(x: Array, y: Array) -> Array:
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)


def _column_centers(block: Block) -> Array:
    return _means(_points(*block.edges[:2]))


def _means(nodes: Array) -> Array:
    return (nodes[1:, 1:] + nodes[:-1, :-1] + nodes[1:, :-1] + nodes[:-1, 1:]) / 4


def _to_edges(values: Array, edges: Array) -> Array:
    """Carry values from the cells' centres to their edges along the first axis, linearly also at both ends."""
    if len(values) == 1:
        return np.repeat(values, 2, axis=0)
    centers = (edges[1:] + edges[:-1]) / 2
    first = (np.arange(len(edges)) - 1).clip(0, len(centers) - 2)
    return between(values[first], values[first + 1], ((edges - centers[first]) / np.diff(centers)[first])[:, None])
