"""Chooses which faces of a mesh of prisms get a corrected flux, and how their cells conduct."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.grid.prisms import Prisms
from parev.grid.skewed_edges import corrected_edges
from parev.mesh.prism_faces import NO_EDGE
from parev.mesh.prisms import PrismMesh
from parev.parallel.communicator import Communicator
from parev.physics.tensor import Tensor

_SAME = 1e-9  # a relative difference between conductivities


def with_corrections(case: Case, mesh: PrismMesh, tensor: Tensor, comm: Communicator) -> tuple[PrismMesh, list[str]]:
    """Return the mesh with the corrections that `model.interface` asks for, and notes for the user. Collective."""
    prisms = mesh.geometry
    plan = prisms.plan
    interface = case.model.interface
    is_consistent = interface == "consistent"
    if any(2 in pair for pair in tensor.cross):
        raise case.error(("rock",), "in a MODFLOW grid the tensor cannot tilt out of the layers; remove xz and yz")
    has_cross, is_anisotropic = _anisotropy(mesh, tensor, comm) if is_consistent else (False, False)
    has_full_fluxes = is_anisotropic and not case.model.water_table and bool(plan.is_placed.all())
    notes = []
    if is_anisotropic and not has_full_fluxes:
        cause = "under a water table" if case.model.water_table else "in a grid without vertices"
        notes.append(f"Each face uses only the conductivity along its normal, since there is no cross flow {cause}.")

    is_changed = np.full(len(plan), is_consistent) | (_is_split(prisms) & (interface != "two-point"))
    by_edge = np.ones(len(prisms.edges), bool)
    slides = np.zeros(len(prisms.edges))
    if not has_full_fluxes:
        by_edge, slides = corrected_edges(plan, prisms.edges, is_changed)
    faces = mesh.faces
    on_edge = np.flatnonzero(faces.edge != NO_EDGE)
    edge = faces.edge[on_edge]
    is_corrected = np.zeros(len(faces), bool)
    is_corrected[on_edge] = by_edge[edge]
    slide = np.zeros(len(faces))
    # An edge runs to the right of its normal, and a face's normal may be the opposite one.
    turn = np.sign((faces.normals[on_edge, :2] * prisms.edges.normals()[edge]).sum(axis=1))
    slide[on_edge] = -turn * slides[edge]

    linked = np.flatnonzero(faces.is_linked)
    touches = is_changed[mesh.columns()][faces.cells[linked]].any(axis=1)
    is_corrected[linked] = touches & (has_full_fluxes | mesh.are_skewed(linked))
    corrected = replace(
        mesh,
        is_corrected=is_corrected,
        slide=slide,
        has_full_fluxes=has_full_fluxes,
        has_cross_flow=has_full_fluxes and has_cross,
    )
    return corrected, notes


def _is_split(prisms: Prisms) -> Array:
    return np.bincount(prisms.plan.source)[prisms.plan.source] > 1


def _anisotropy(mesh: PrismMesh, tensor: Tensor, comm: Communicator) -> tuple[bool, bool]:
    """Return whether any cell has a cross component, and whether any face's normal is no principal direction."""
    xx, yy, _ = tensor.diagonal
    has_cross = comm.any((np.abs(tensor.cross.get((0, 1), 0.0)) > _SAME * xx).any())
    is_oblique = (np.abs(mesh.faces.normals[:, :2]) > _SAME).all(axis=1)
    cells = mesh.faces.cells[is_oblique]
    return has_cross, has_cross or comm.any((np.abs(xx - yy) > _SAME * xx)[cells[cells >= 0]].any())
