"""Which entry of the case rules each outer face."""

from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array
from parev.case import schema
from parev.case.case import Case
from parev.discretization.mesh import Mesh
from parev.grid.block import AXES
from parev.grid.faces import OuterFaces
from parev.grid.grid import Grid
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class Boundaries:
    entries: list[schema.Boundary]  # the case's, then the exact solution's if there is one
    entry: Array  # for each outer face; -1 if it is closed

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(entry.name for entry in self.entries if entry.name))

    def accounts(self, faces: Array) -> Array:
        """Where each face's flow is booked: under its entry's name, or in one last account for all without one."""
        names = [*self.names, None]
        return np.array([names.index(entry.name) for entry in self.entries], int)[self.entry[faces]]

    @property
    def fixed(self) -> Array:
        return self._where([entry.pressure is not None and entry.leakance is None for entry in self.entries])

    @property
    def inflow(self) -> Array:
        return self._where([entry.inflow is not None for entry in self.entries])

    @property
    def leaky(self) -> Array:
        return self._where([entry.leakance is not None for entry in self.entries])

    def _where(self, by_entry: list[bool]) -> Array:
        return np.array([*by_entry, False])[self.entry]


def assign_boundaries(case: Case, mesh: Mesh, comm: Communicator) -> tuple[Mesh, Boundaries]:
    """Collective. Faces that a window covers in part are cut, so the mesh changes."""
    entries, faces = list(case.boundaries), mesh.outer
    ruling, counts = np.full(len(faces), len(entries) if case.exact else -1), []
    for n, entry in enumerate(entries):
        lower, upper = _window(entry, case.grid)
        for axis in range(case.grid.dimension) if entry.lower or entry.upper else ():
            for bound in (lower[axis], upper[axis]):
                faces, old = faces.cut(_reaches(entry, faces, lower, upper), axis, bound)
                ruling = ruling[old]
        covered = _reaches(entry, faces, lower, upper)
        ruling[covered] = n
        counts.append(covered.sum())
    for n in np.flatnonzero(comm.sum(np.array(counts, np.int64)) == 0)[:1]:
        cure = "move its window onto that side" if entries[n].lower or entries[n].upper else "choose another side"
        cure += "" if entries[n].exposed else ", or add exposed = true for the faces against inactive cells"
        raise case.error(("boundary", int(n)), f"covers no face of an active cell; {cure}")
    if case.exact:
        entries.append(schema.Boundary.model_construct(side=["all"], pressure=case.exact))
    return replace(mesh, outer=faces), Boundaries(entries, ruling)


def _window(entry: schema.Boundary, grid: Grid) -> Array:
    everywhere = np.full(grid.dimension, np.inf)
    return grid.snap(np.array([entry.lower or -everywhere, entry.upper or everywhere]))


def _reaches(entry: schema.Boundary, faces: OuterFaces, lower: Array, upper: Array) -> Array:
    looking = np.full(len(faces), "all" in entry.side)
    for side in set(entry.side) - {"all"}:
        looking |= (faces.axis == AXES.index(side[0])) & (faces.outward == (1 if side[1] == "+" else -1))
    common = np.minimum(faces.upper, upper) - np.maximum(faces.lower, lower)
    across = np.arange(len(lower)) == faces.axis[:, None]
    return looking & (entry.exposed | ~faces.exposed) & np.where(across, common >= 0, common > 0).all(axis=1)
