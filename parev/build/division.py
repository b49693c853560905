"""Divides the grid among the ranks, and gives each its cells, halo and rock."""

import socket
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, index_type
from parev.build.barriers import crossed_faces
from parev.build.rock import Rock, RockReader
from parev.case import limits
from parev.case.case import Case
from parev.case.field import Field
from parev.discretization.mesh import Mesh
from parev.grid.cells import Patches
from parev.grid.faces import find_faces
from parev.grid.partition import Partition, rough_share
from parev.parallel.communicator import Communicator


@dataclass
class Share:
    mesh: Mesh
    owners: Array  # of the mesh's cells
    rock: Rock
    multiplier: Array | None  # of the inner faces
    data: dict[Field, Array]  # for each field besides the rock's that has data, their mean in each cell
    warnings: list[str]


def check_memory(case: Case, comm: Communicator) -> None:
    """Collective. Refuses at once a case that the machines cannot hold."""
    at_hand = sum(dict(comm.allgather_objects((socket.gethostname(), limits.memory_at_hand()))).values())
    cells = case.grid.cell_count
    # An inactive cell costs about a tenth as much, and how many there are is not yet known.
    needed = limits.memory_needed(cells // 10 if any("active" in fields for fields in case.rock) else cells, 0)
    if needed > at_hand:
        sizes = f"need at least {needed / 2**30:,.1f} GiB of memory, but {at_hand / 2**30:,.1f} GiB are at hand"
        raise case.error(("block", 0, "cells"), f"{cells:,} cells {sizes}; use fewer cells, or more machines")


def divide_case(case: Case, comm: Communicator, depth: int) -> Share:
    """Collective. `depth` is the halo's, in steps through faces."""
    patches, partition = Patches.whole(case.grid), None
    if comm.size > 1:
        rough = rough_share(case.grid, comm.size, comm.rank)
        with comm.synchronize_errors():
            active = rough.cells()[RockReader(case, rough).active()]
        partition = Partition(active, comm.size, comm.sum)
        patches = partition.patches(comm.rank)
        for _ in range(depth):
            patches = patches.grown()
    with comm.synchronize_errors():
        share, crossings = _read_share(case, patches, partition, comm.rank)
    own_cells, *crossed = comm.sum(np.array([share.mesh.own_cells, *crossings]))
    if not own_cells:
        raise case.error(("rock", "active"), "no cell is active, or none stores or conducts; correct the rock")
    for n in np.flatnonzero(np.equal(crossed, 0)):
        share.warnings.append(f"{case.input.place('barrier', int(n))}: separates no two active cells, and does nothing")
    return share


def _read_share(case: Case, patches: Patches, partition: Partition | None, rank: int) -> tuple[Share, list[int]]:
    reader, cells = RockReader(case, patches), patches.cells()
    rock = reader.rock()
    # A cell that neither conducts nor stores has no equation.
    alive = np.any(rock.permeability.diagonal, axis=0)
    if not case.starts_steady:
        alive |= (rock.storage > 0) & (case.is_linear | (rock.compressibility + case.fluid.compressibility > 0))
    kept = np.flatnonzero(alive)
    owners = partition.owners(cells[kept]) if partition else np.zeros(len(kept), np.int32)
    order = np.argsort(owners != rank, kind="stable")
    kept, owners = kept[order], owners[order]
    number = np.full(len(cells), -1, index_type(8 * len(cells)))
    number[kept] = np.arange(len(kept))
    cells = cells[kept]
    mesh = Mesh(cells, int((owners == rank).sum()), *find_faces(patches, number))

    sealed, crossings = reader.sealed_faces(mesh, kept), []
    multiplier = 1.0 - sealed if case.barriers or sealed.any() else None
    for barrier in case.barriers:
        assert multiplier is not None
        faces = crossed_faces(barrier, mesh)
        multiplier[faces] *= barrier.multiplier
        crossings.append(len(faces))
    data = {field: values[kept] for field in case.other_fields() if (values := reader.data_of(field)) is not None}
    return Share(mesh, owners, rock[kept], multiplier, data, []), crossings
