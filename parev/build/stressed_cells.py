"""Finds the cells in which rivers, drains and the like act, and the faces of barriers, for pictures and ParaView."""

import numpy as np

from parev.arrays import Array
from parev.build.domain import Domain
from parev.flow.budget import boundary_entry
from parev.grid.prisms import Prisms

_TABLES = ("river", "drain", "general_head", "fixed_head", "pumping", "recharge", "evapotranspiration")


def stressed_cells(domain: Domain) -> dict[str, Array]:
    """Return, for each such table of the case, whether it acts in each owned cell at any time. Not collective."""
    listed = [(term.sites.unknowns, term.sites.budget) for term in domain.terms if term.sites.faces is None]
    listed += [(domain.fixed_heads.cells, domain.fixed_heads.budget)] if domain.fixed_heads else []
    marks = {}
    for key in filter(domain.case.entries, _TABLES):
        names = {boundary_entry(entry.name or key) for entry in domain.case.entries(key)}
        marks[key] = np.zeros(domain.mesh.num_owned, bool)
        for cells, budget in listed:
            for name in names & set(budget):
                marks[key][cells[budget[name]]] = True
    return marks


def wall_lines(domain: Domain) -> Array:
    """Return the upright faces that have a barrier of a map or a package, as lines (n, 2, 2) on the map. Collective."""
    assert domain.face_barriers
    mesh = domain.mesh
    faces = np.unique(domain.face_barriers.faces)
    faces = faces[(mesh.inner_cells[0][faces] < mesh.num_owned) & np.isin(mesh.face_axes()[faces], (0, 1))]
    extents = np.array([mesh.well_extents(cells[faces]) for cells in mesh.inner_cells])
    if isinstance(domain.case.geometry, Prisms):
        widths = mesh.face_areas()[faces] / extents[:, :, 2].mean(axis=0)
    else:
        widths = extents[:, np.arange(len(faces)), 1 - mesh.face_axes()[faces]].min(axis=0)
    along = mesh.face_normals(faces)[:, 1::-1] * [-1, 1] * widths[:, None]
    lines = mesh.face_centers(faces)[:, None, :2] + along[:, None] * [[-0.5], [0.5]]
    return np.unique(np.concatenate(domain.comm.allgather_objects(lines)).round(6), axis=0)
