"""A rank's part of a corner-point grid. It has whole columns, since a fault can join cells of any two layers."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array
from parev.build.grid_file_faces import apply_grid_file, connected_plan
from parev.build.parts import Joined, PatchPart
from parev.build.rock import Rock, RockReader
from parev.case.case import Case
from parev.grid.cells import Cells, Patches
from parev.grid.corner_points import CornerPoints
from parev.mesh.box import BoxMesh
from parev.mesh.corner_faces import Stacking, corner_point_mesh

_NO_THICKNESS = 1e-10  # of the depth: a thinner cell is what rounding has left of a pinch-out


class CornerPointPart(PatchPart):
    """A `Part`. Arrays over *parents* follow the list of the unrefined cells under the patches."""

    def __init__(self, case: Case, own: Patches, halo_depth: int) -> None:
        assert isinstance(case.geometry, CornerPoints)
        self._case = case
        self.patches = own
        self._plan = own.plan()
        for step in range(halo_depth):
            self._plan = self.patches.plan()
            if case.grid_file and not step:
                self._plan = connected_plan(case.grid_file, self._plan)
            self.patches = Patches.touching(case.grid, self._plan)
        self._parents = Patches.touching(case.geometry.base, self.patches.plan())
        self._geometry = case.geometry.within(self._parents)
        self._volumes = _volumes(self._geometry, self._parents.cells())
        parents = self._geometry.parents(self.patches.cells())
        self._parent = self._parents.position(parents.block, parents.intervals)
        active, self._pore_multiplier, self._below = self._from_file() if case.grid_file else self._from_thickness()
        self.reader = RockReader(case, self.patches, self._geometry, active[self._parent])

    def rock(self) -> Rock:
        rock = self.reader.rock()
        if (self._pore_multiplier == 1).all():
            return rock
        return replace(rock, pore_multiplier=self._pore_multiplier[self._parent])

    def _in_space(self, boxes: BoxMesh, kept: Array, rock: Rock) -> Joined:
        parent = self._parent[kept]
        stacking = Stacking(self._below[parent], self._outermost()[parent])
        mesh = corner_point_mesh(boxes, self._geometry, stacking, self._plan)
        if self._case.model.interface != "consistent":
            mesh = mesh.with_two_point_faults()
        return apply_grid_file(self._case, mesh, rock) if self._case.grid_file else Joined(mesh)

    def _from_file(self) -> tuple[Array, Array, Array]:
        """Return whether each parent is active, its pore multiplier, and the natural cell that it joins downwards."""
        file = self._case.grid_file
        assert file
        nx, ny, nz = file.deck.shape
        columns = self._parents.cells().natural()[: len(self._parents) // nz]
        states = file.deck.cell_states(columns, self._volumes.reshape(nz, -1).T / file.length**3)
        below = np.where(states.below < 0, -1, columns[:, None] + nx * ny * states.below.astype(np.int64))
        return states.active.T.ravel(), np.where(states.active, states.pore_multiplier, 1).T.ravel(), below.T.ravel()

    def _from_thickness(self) -> tuple[Array, Array, Array]:
        """Return the same where every cell with a volume is active, and joins the next such cell."""
        natural = self._parents.cells().natural()
        has_volume = self._volumes > 0
        below = np.full(len(natural), -1)
        for block, cells in self._parents:
            none = np.iinfo(np.int64).max
            candidates = np.where(has_volume[cells], natural[cells], none).reshape(block.shape[2], -1)
            nearest = np.minimum.accumulate(candidates[::-1])[::-1][1:].ravel()
            below[cells][: len(nearest)] = np.where(nearest == none, -1, nearest)
        return has_volume, np.ones(len(natural)), below

    def _outermost(self) -> Array:
        """Return whether each parent is the first of its column that has a volume, and whether it is the last."""
        outermost = np.empty((len(self._volumes), 2), bool)
        for block, cells in self._parents:
            count = np.cumsum(self._volumes[cells].reshape(block.shape[2], -1) > 0, axis=0)
            outermost[cells] = np.c_[(count == 1).ravel(), (count == count[-1]).ravel()]
        return outermost


def _volumes(geometry: CornerPoints, cells: Cells) -> Array:
    depths = geometry.depths(cells).reshape(-1, 4, 2)
    thickness = (depths[..., 1] - depths[..., 0]).max(axis=1)
    return geometry.volumes(cells) * (thickness > _NO_THICKNESS * np.abs(depths[:, 0, 0]))
