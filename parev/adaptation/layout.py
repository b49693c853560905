"""All cells of a grid, on one rank, with what decides how each may be split."""

from dataclasses import dataclass

import numpy as np

from parev.adaptation.hidden_rock import hides_rock
from parev.adaptation.wells import RATIO, too_narrow_to_split
from parev.arrays import Array
from parev.build.domain import Domain
from parev.build.rock import RockReader
from parev.case.case import Case
from parev.grid.cells import Cells, Patches
from parev.grid.geometry import Geometry
from parev.grid.prisms import Prisms
from parev.mesh.mesh import NO_AXIS
from parev.parallel.communicator import Communicator

_FINEST_FOR_HIDDEN = 50  # the tip of a zone is thinner than any cell
_AROUND_WELLS = 3  # cells. Peaceman's index assumes that they are like the well's own


def gathered(comm: Communicator, values: Array) -> Array:
    """Return all ranks' arrays end to end on rank 0, and an empty one on the others. Collective."""
    parts = comm.gather_objects(values)
    return np.concatenate(parts) if parts else values[:0]


@dataclass(frozen=True)
class Layout:
    """Cells are in the order of their ranks. Arrays are (cells, dimension), unless they say otherwise."""

    boxes: Array  # (cells, 2, dimension), in the coordinates of a [[refine]] entry's `boxes`, in SI
    fineness: Array  # how many such cells span the unrefined one
    ratios: Array  # into which to split each, so that the parts fit the rock's data if they can
    blur: Array  # how much variation of the rock's data each cell hides
    is_finest: Array  # whether a split would leave a well's cell too narrow
    is_hiding: Array  # whether it holds a thin feature of the rock that its run does not see
    neighbours: Array  # (faces, 3): two cells, and the axis along which they lie
    splits_whole_layers: bool

    @classmethod
    def of(cls, domain: Domain) -> "Layout | None":
        """Return the layout on rank 0, and None on the others. Collective."""
        comm, mesh, case = domain.comm, domain.mesh, domain.case
        natural = gathered(comm, mesh.natural(mesh.owned))
        axes = mesh.face_axes()[: mesh.num_inner_faces]
        faces = np.flatnonzero((mesh.inner_cells[0] < mesh.num_owned) & (axes != NO_AXIS))
        neighbours = gathered(comm, np.c_[*(mesh.natural()[side[faces]] for side in mesh.inner_cells), axes[faces]])
        is_tight = gathered(comm, too_narrow_to_split(domain))
        if comm.rank:
            return None
        order = np.argsort(natural)
        neighbours[:, :2] = order[np.searchsorted(natural, neighbours[:, :2], sorter=order)]
        cells = Cells.numbered(case.grid, natural)
        boxes, whole = _boxes(case.geometry, cells)
        widths = np.ptp(boxes, axis=1)
        fineness = np.ptp(whole, axis=1) / widths
        is_finest = np.transpose([_around(own, width, neighbours) for own, width in zip(is_tight.T, widths.T)])
        is_hiding = hides_rock(case, cells, neighbours) & (fineness < _FINEST_FOR_HIDDEN)
        is_prisms = isinstance(case.geometry, Prisms)
        return cls(boxes, fineness, *_against_data(case, natural), is_finest, is_hiding, neighbours, is_prisms)

    def __len__(self) -> int:
        return len(self.boxes)


def _boxes(geometry: Geometry, cells: Cells) -> tuple[Array, Array]:
    """Return the boxes of some cells, and those of the unrefined cells that they lie in."""
    parents = Cells.numbered(geometry.base, geometry.base.locate(cells.centers()))
    own, whole = (np.stack([each.lower(), each.upper()], axis=1) for each in (cells, parents))
    if isinstance(geometry, Prisms):
        own[:, :, :2] = geometry.plan.boxes[cells.intervals[0]]
        whole[:, :, :2] = geometry.base_plan.boxes[parents.intervals[0]]
    return own, whole


def _around(is_marked: Array, widths: Array, neighbours: Array) -> Array:
    """Spread marks to the cells nearby that are no wider."""
    is_marked = is_marked.copy()
    for axis in range(3) if is_marked.any() else ():
        pairs = neighbours[neighbours[:, 2] == axis, :2]
        source, target = np.concatenate([pairs, pairs[:, ::-1]]).T
        is_no_wider = widths[target] < 1.5 * widths[source]
        for _ in range(_AROUND_WELLS):
            is_marked[target[is_marked[source] & is_no_wider]] = True
    return is_marked


def _against_data(case: Case, natural: Array) -> tuple[Array, Array]:
    shape = len(natural), case.grid.dimension
    if not case.geometry.is_boxes or not any(fields["x"].grid for fields in case.rock):
        return np.full(shape, RATIO), np.zeros(shape)
    counts, blur = (values[natural] for values in RockReader(case, Patches.whole(case.grid)).upscaling())
    ratios = np.full(shape, RATIO)
    for factor in (5, 2, 3):
        ratios[np.abs(counts / factor - (counts / factor).round()) < 1e-6] = factor
    is_coarse = counts > 1.01
    return np.where(is_coarse, ratios, RATIO), is_coarse * (blur / is_coarse.sum(axis=1).clip(min=1))[:, None]
