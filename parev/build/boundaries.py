"""Which [[boundary]] of the case rules each outer face."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.registry import BOUNDARY_TERMS
from parev.case import schema
from parev.case.case import Case
from parev.flow.exchange import Exchange
from parev.mesh.mesh import BoundaryWindow, Mesh
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class Boundaries:
    entries: list[schema.Boundary]  # the case's, then the exact solution's if there is one
    entry: Array  # for each outer face; -1 if it is closed

    @property
    def names(self) -> list[str]:
        """The names that entries have, each once and in the order written."""
        return list(dict.fromkeys(entry.name for entry in self.entries if entry.name))

    def entries_of(self, term: type[Exchange] | None) -> list[int]:
        """Return the entries that a term acts for, or with None those that fix the pressure."""
        return [n for n, entry in enumerate(self.entries) if _term_of(entry) is term]

    def faces_of(self, term: type[Exchange] | None) -> Array:
        """Mark the outer faces that those entries rule."""
        return np.isin(self.entry, self.entries_of(term))


def assign_boundaries(case: Case, mesh: Mesh, comm: Communicator) -> tuple[Mesh, Boundaries]:
    """Give each outer face to the last entry that covers it. Collective.

    Faces that a window covers in part are cut, so a new mesh is returned too.
    """
    entries = list(case.boundaries)
    ruling = np.full(len(mesh.outer_cells), len(entries) if case.exact else -1)
    counts = []
    for n, entry in enumerate(entries):
        mesh, old, covered = mesh.cut_boundary(BoundaryWindow(entry.side, entry.lower, entry.upper, entry.exposed))
        ruling = np.where(covered, n, ruling[old])
        counts.append(covered.sum())
    for n in np.flatnonzero(comm.sum(np.array(counts, np.int64)) == 0)[:1]:
        cure = "move its window onto that side" if entries[n].lower or entries[n].upper else "choose another side"
        cure += "" if entries[n].exposed else ", or add exposed = true for the faces against inactive cells"
        raise case.error(("boundary", int(n)), f"covers no face of an active cell; {cure}")
    if case.exact:
        entries.append(schema.Boundary.model_construct(side=["all"], pressure=case.exact))
    return mesh, Boundaries(entries, ruling)


def _term_of(entry: schema.Boundary) -> type[Exchange] | None:
    return next((term for term in BOUNDARY_TERMS if all(getattr(entry, key) for key in term.input_keys())), None)
