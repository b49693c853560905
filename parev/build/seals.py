"""Finds layers of cells that would carry fluid around a thin seal, and splits them.

A coarse cell that holds a seal has one pressure. Where it meets finer cells, it joins those above the seal to those
below it. No choice of fluxes can mend that without cutting one side off, so its layer gets the finer cells' edges.
"""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide, positions_in, sum_by
from parev.case.units import Units
from parev.grid.block import AXES, Block
from parev.grid.grid import Grid
from parev.mesh.box import BoxMesh
from parev.parallel.communicator import Communicator
from parev.physics.tensor import Tensor

_CONTRAST = 100.0  # a layer seals if, across it, it is this many times tighter than the rock that it joins
_HARMLESS = 0.05  # of the flow through the layer itself, that may pass around the seal


@dataclass(frozen=True)
class SealedLayer:
    """All cells that reach from `low` to `high` along an axis, and the coordinates at which to split them."""

    axis: int
    low: float
    high: float
    cuts: Array


def find_bypassed_seals(mesh: BoxMesh, permeability: Tensor, comm: Communicator) -> list[SealedLayer]:
    """Return the layers that seal as a whole, but let fluid past where they meet finer cells. Collective."""
    return [layer for axis in range(mesh.dimension) for layer in _along_axis(mesh, permeability, axis, comm)]


def split_layers(grid: Grid, layers: list[SealedLayer]) -> Grid:
    """Return the grid with those layers split, in every block that has them."""
    blocks = []
    for block in grid.blocks:
        edges = list(block.edges)
        for layer in layers:
            old = block.edges[layer.axis]
            if ((old[:-1] == layer.low) & (old[1:] == layer.high)).any():
                edges[layer.axis] = np.union1d(edges[layer.axis], layer.cuts)
        blocks.append(Block(tuple(edges), block.parent))
    return Grid(blocks, grid.cross_section)


def describe(layers: list[SealedLayer], units: Units) -> str:
    """Return a clause that names the first of some layers, and says what is wrong with it."""
    layer = layers[0]
    where = f"{AXES[layer.axis]} = {units.show(layer.low, 'length')} to {units.show(layer.high, 'length')}"
    more = f", like {len(layers) - 1} more," if len(layers) > 1 else ""
    return f"the layer of cells from {where}{more} holds a seal and would let fluid past it where it meets finer cells"


def _along_axis(mesh: BoxMesh, permeability: Tensor, axis: int, comm: Communicator) -> list[SealedLayer]:
    k = permeability.diagonal[axis]
    face, cell, neighbour = _bypasses(mesh, k, axis)
    if not comm.any(len(face)):
        return []
    lines = mesh.cells.grid.axes[axis]
    intervals = mesh.cells.intervals[axis]
    # A layer is named by its two grid lines, which are the same in every block and on every rank.
    names = lines.line * len(lines.lines) + np.roll(lines.line, -1)
    edges = np.r_[lines.line[intervals[neighbour]], lines.line[intervals[neighbour] + 1]]
    pairs = np.concatenate(comm.allgather_objects(np.unique(np.c_[np.tile(names[intervals[cell]], 2), edges], axis=0)))
    layers = np.unique(pairs[:, 0])
    layer_of = positions_in(layers, names)[intervals[mesh.owned]]

    def total(cells: Array, values: Array) -> Array:
        return comm.sum(sum_by(layer_of[cells], values, len(layers)))

    half = mesh.half_conductances(permeability)
    area = mesh.face_areas()[: mesh.num_inner_faces]
    transmissibility = area * divide(half.low * half.high, half.low + half.high)
    # In series through the two sides of the seal, each of which has about half of the sub-faces.
    bypass = total(cell, transmissibility[face] / 4)
    joined_k = total(cell, area[face] * k[neighbour]) / total(cell, area[face])
    members = np.flatnonzero(layer_of >= 0)
    low, high = (lines.lines[line] for line in np.divmod(layers, len(lines.lines)))
    conductance_per_k = total(members, mesh.volumes(members)) / (high - low) ** 2
    through = total(members, mesh.volumes(members) * k[members]) / (high - low) ** 2
    # A seal that steps into the next layer leaves this one open in places, but still closes the plane between them.
    for side, is_inner in enumerate((high < lines.lines[-1], low > lines.lines[0])):
        across = comm.sum(_conductance_across(mesh, axis, transmissibility, layer_of, len(layers), side))
        through = np.where(is_inner, np.minimum(through, across), through)
    layer_k = through / conductance_per_k

    found = []
    for n in np.flatnonzero((_CONTRAST * layer_k < joined_k) & (bypass > _HARMLESS * through)):
        cuts = lines.lines[np.unique(pairs[pairs[:, 0] == layers[n], 1])]
        found.append(SealedLayer(axis, low[n], high[n], cuts[(cuts > low[n]) & (cuts < high[n])]))
    return found


def _conductance_across(
    mesh: BoxMesh, axis: int, transmissibility: Array, layer_of: Array, num_layers: int, side: int
) -> Array:
    """Return this rank's conductance through each layer's high side, if `side` is 0, or through its low side."""
    cells = mesh.inner_cells[side]
    faces = np.flatnonzero((mesh.inner.axis == axis) & (cells < mesh.num_owned))
    faces = faces[layer_of[cells[faces]] >= 0]
    return sum_by(layer_of[cells[faces]], transmissibility[faces], num_layers)


def _bypasses(mesh: BoxMesh, k: Array, axis: int) -> tuple[Array, Array, Array]:
    """Return the sub-faces at which an owned cell that is tight along an axis meets an open one that ends within it.

    With them come each one's tight cell and its open cell. `k` is the permeability along the axis. One such sub-face
    is enough: the interface correction would tie it to the cells on both sides of the tight one.
    """
    first = mesh.inner.first_interface
    face = first + np.flatnonzero(mesh.inner.axis[first:] != axis)
    low, high = (cells[face] for cells in mesh.inner_cells)
    cell = np.r_[low, high]
    neighbour = np.r_[high, low]
    line = mesh.cells.grid.axes[axis].line
    own, other = (mesh.cells.intervals[axis][cells] for cells in (cell, neighbour))
    ends_within = (line[other] > line[own]) | (line[other + 1] < line[own + 1])
    kept = ends_within & (k[neighbour] > _CONTRAST * k[cell]) & (cell < mesh.num_owned)
    return np.tile(face, 2)[kept], cell[kept], neighbour[kept]
