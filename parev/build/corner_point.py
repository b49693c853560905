"""A rank's part of a corner-point grid. It has whole columns, since a fault can join cells of any two layers."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array
from parev.build.grid_file_faces import apply_grid_file, connected_plan
from parev.build.parts import Joined, PatchPart
from parev.build.rock import Rock, RockReader
from parev.case.case import Case
from parev.case.grid_file import GridFile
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
        multiplier = self._pore_multiplier[self._parent]
        if file := self._case.grid_file:
            self._give_pore_volumes(file, rock, multiplier)
        return rock if (multiplier == 1).all() else replace(rock, pore_multiplier=multiplier)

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
        columns = self._columns(file)
        states = file.deck.cell_states(columns, self._volumes.reshape(nz, -1).T / file.length**3)
        if states.is_undecided.any():
            problem = (
                "has MINPV or MINPVV, but no PORO to apply it with; add or INCLUDE PORO there, or remove the limit"
            )
            raise self._case.error(("grid", "file"), f"{file.deck.path.name} {problem}")
        below = np.where(states.below < 0, -1, columns[:, None] + nx * ny * states.below.astype(np.int64))
        return states.active.T.ravel(), np.where(states.active, states.pore_multiplier, 1).T.ravel(), below.T.ravel()

    def _columns(self, file: GridFile) -> Array:
        return self._parents.cells().natural()[: len(self._parents) // file.deck.shape[2]]

    def _give_pore_volumes(self, file: GridFile, rock: Rock, multiplier: Array) -> None:
        """Set the pore multiplier of the cells for which PORV gives a volume, and not just a factor.

        PORV goes with the file's PORO and NTG. Where the file or the case lacks one, it goes with the case's rock.
        """
        case = self._case
        columns = self._columns(file)
        if (edits := file.deck.pore_volume_edits(columns)) is None:
            return
        is_given = (edits[1] != 0) | np.isfinite(edits[2:]).any(axis=0)
        cells = np.flatnonzero(is_given.T.ravel()[self._parent] & self.reader.active())
        parent = self._parent[cells]
        if len(cells) and case.is_linear and not file.deck.has("PORO"):
            problem = (
                "gives PORV without PORO, which the linear model cannot turn into storage; add PORO, or remove PORV"
            )
            raise case.error(("grid", "file"), problem)
        plain = self._volumes[parent] / file.length**3
        for name, key, own in (("PORO", "storage", rock.storage), ("NTG", "net_to_gross", rock.net_to_gross)):
            is_in_both = file.deck.has(name) and key in case.rock[0]
            plain *= file.deck.values(name, columns).T.ravel()[parent] if is_in_both else own[cells]
        scale, offset, lowest, highest = (part.T.ravel()[parent] for part in edits)
        pores = np.clip(scale * plain + offset, lowest, highest)
        if (is_wrong := (plain == 0) | (pores < 0)).any():
            cell = (self._parents.cells().intervals[:, parent[is_wrong.argmax()]] + 1).tolist()
            problem = f"is too small in the cell {cell} (counted from 1) for what the grid file's PORV does there"
            raise case.error(("rock", "porosity"), f"{problem}; raise it and net_to_gross, or make the cell inactive")
        multiplier[cells] = pores / plain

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
