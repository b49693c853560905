"""Divides the grid among the ranks, and gives each its cells, their ghosts and their rock."""

import socket
from dataclasses import dataclass, field

import numpy as np

from parev.arrays import Array
from parev.build.barriers import apply_barriers, idle_barriers
from parev.build.corner_point import CornerPointPart
from parev.build.grid_file_faces import about_weakened_multipliers
from parev.build.parts import BoxPart, Part
from parev.build.prism_fluxes import with_corrections
from parev.build.prisms import PrismPart
from parev.build.rock import Rock
from parev.case import limits
from parev.case.case import Case
from parev.case.field import Field
from parev.case.table import fields_in
from parev.formats.grdecl_unread import FileWarning
from parev.mesh.mesh import Mesh
from parev.mesh.prisms import PrismMesh
from parev.parallel.communicator import Communicator


@dataclass
class LocalData:
    """What one rank reads of a case. Arrays over cells cover the ghosts too."""

    mesh: Mesh
    owners: Array  # the rank that owns each cell
    rock: Rock
    multiplier: Array | None  # of each inner face's transmissibility
    explicit: Array  # permeability times length, of the inner faces that have no axis
    # For each field with data besides the rock's, their mean in each cell or, for a boundary's, on each outer face.
    data: dict[Field, Array]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on what was changed, for the user to see
    file_warnings: list[FileWarning] = field(default_factory=list)  # found by this rank alone
    is_z_up: bool = False
    least_weakened: float = 1.0  # as in `Joined`

    @property
    def top(self) -> Array | None:
        """The elevation of each cell's top, or None in a grid that has no such thing."""
        return self._elevations("top", 0.5)

    @property
    def bottom(self) -> Array | None:
        return self._elevations("bottom", -0.5)

    def _elevations(self, key: str, share: float) -> Array | None:
        if self.mesh.dimension < 3:
            return self.rock.aquifer.get(key)
        return self.mesh.centers()[:, 2] * (1 if self.is_z_up else -1) + share * self.mesh.well_extents()[:, 2]


def stores_fluid(case: Case, rock: Rock) -> Array:
    """Return whether each cell's fluid in place changes with its pressure."""
    has_pores = (rock.storage > 0) | (rock.aquifer.get("specific_yield", 0) > 0)
    return has_pores & (case.is_linear | (rock.compressibility + case.fluid.compressibility > 0))


def memory_of_all(comm: Communicator) -> int:
    """Return the bytes that the ranks' machines have between them. Collective."""
    return sum(dict(comm.allgather_objects((socket.gethostname(), limits.memory_at_hand()))).values())


def check_memory(case: Case, comm: Communicator) -> None:
    """Refuse at once a case that the machines cannot hold. Collective."""
    at_hand = memory_of_all(comm)
    cells = case.grid.cell_count
    # An inactive cell costs about a tenth as much, and how many there are is not yet known.
    has_inactive = not case.geometry.is_boxes or any("active" in fields for fields in case.rock)
    needed = limits.memory_needed(cells // 10 if has_inactive else cells, 0)
    if needed > at_hand:
        sizes = f"need at least {needed / 2**30:,.1f} GiB of memory, but {at_hand / 2**30:,.1f} GiB are at hand"
        key = ("grid",) if case.grid_file or case.simulation else ("block", 0, "cells")
        raise case.error(key, f"{cells:,} cells {sizes}; use fewer cells, or more machines")


def read_local_data(case: Case, comm: Communicator, halo_depth: int) -> LocalData:
    """Return this rank's part of a case, with ghosts up to `halo_depth` faces away. Collective."""
    kind: type[Part] = BoxPart if case.geometry.is_boxes else PrismPart if case.simulation else CornerPointPart
    part = kind.of_rank(case, comm, halo_depth)
    with comm.synchronize_errors():
        local = _read_part(case, part, comm.rank)
        del part
        local.multiplier, crossed = apply_barriers(case, local.mesh, local.multiplier)
    num_cells, *barrier_faces = comm.sum(np.array([local.mesh.num_owned, *crossed]))
    if not num_cells:
        raise case.error(("rock", "active"), "no cell is active, or none stores or conducts; correct the rock")
    local.warnings += idle_barriers(case, barrier_faces)
    if case.grid_file:
        warnings, notes = about_weakened_multipliers(case, comm.allgather(local.least_weakened).min())
        local.warnings += warnings
        local.notes += notes
    if isinstance(local.mesh, PrismMesh):
        local.mesh, notes = with_corrections(case, local.mesh, local.rock.permeability, comm)
        local.notes += notes
    return local


def _read_part(case: Case, part: Part, rank: int) -> LocalData:
    reader = part.reader
    cells = part.cells()
    rock = part.rock()
    # A cell that neither conducts nor stores has no equation.
    has_equation = np.any(rock.permeability.diagonal, axis=0)
    if not case.starts_steady:
        has_equation |= stores_fluid(case, rock)
    kept = np.flatnonzero(has_equation)
    owners = part.owners(cells[kept])
    owned_first = np.argsort(owners != rank, kind="stable")
    kept = kept[owned_first]
    owners = owners[owned_first]
    cells = cells[kept]
    rock = rock[kept]
    joined = part.join(cells, int((owners == rank).sum()), kept, rock)

    on_faces = {other for _, other in fields_in(case.boundaries)}
    in_cells = [other for other in case.other_fields() if other not in on_faces]
    data = {other: values[kept] for other in in_cells if (values := reader.data_of(other)) is not None}
    return LocalData(
        joined.mesh,
        owners,
        rock,
        joined.multiplier,
        joined.explicit,
        data,
        file_warnings=reader.file_warnings(),
        is_z_up=case.is_z_up,
        least_weakened=joined.least_weakened,
    )
