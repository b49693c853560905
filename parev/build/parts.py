"""A rank's part of the grid before it is a mesh. There is one class for each kind of geometry."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from parev.arrays import Array, index_type
from parev.build.rock import Rock, RockReader
from parev.case.case import Case
from parev.grid.cells import Cells, Patches
from parev.grid.faces import find_faces
from parev.grid.partition import Partition, initial_patches
from parev.mesh.aquifer import AquiferMesh
from parev.mesh.box import BoxMesh
from parev.mesh.mesh import Mesh
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class Joined:
    """A mesh, with what the grid itself says about its inner faces."""

    mesh: Mesh
    multiplier: Array | None = None
    explicit: Array = field(default_factory=lambda: np.empty(0))  # permeability times length, of the last faces
    least_weakened: float = 1.0  # of the multipliers that resist less because the grid is refined


class Part(Protocol):
    """One rank's cells and their ghosts, active or not, in natural order. Only `of_rank` is collective."""

    reader: RockReader

    @classmethod
    def of_rank(cls, case: Case, comm: Communicator, halo_depth: int) -> "Part":
        """Divide the grid among the ranks, and return this one's part, with ghosts up to `halo_depth` faces away."""

    def cells(self) -> Cells: ...

    def owners(self, cells: Cells) -> Array:
        """Return the rank that owns each of some cells."""

    def rock(self) -> Rock:
        """Return the rock of all cells."""

    def join(self, cells: Cells, num_owned: int, kept: Array, rock: Rock) -> Joined:
        """Return the mesh of the cells that `kept` picks, of which the first are owned. `rock` is theirs."""


class PatchPart(ABC):
    """A `Part` whose cells are an index box in each block."""

    patches: Patches
    reader: RockReader
    _partition: Partition | None = None

    @abstractmethod
    def __init__(self, case: Case, own: Patches, halo_depth: int) -> None: ...

    @classmethod
    def of_rank(cls, case: Case, comm: Communicator, halo_depth: int) -> Self:
        in_plan = case.owns_columns or not case.geometry.is_boxes
        own = Patches.whole(case.grid)
        partition = None
        if comm.size > 1:
            initial = initial_patches(case.grid, comm.size, comm.rank, in_plan)
            with comm.synchronize_errors():
                active = initial.cells()[cls(case, initial, 0).reader.active()]
            partition = Partition(active, comm.size, comm.sum, in_plan)
            own = partition.patches(comm.rank)
        with comm.synchronize_errors():
            part = cls(case, own, halo_depth if partition else 0)
        part._partition = partition
        return part

    def cells(self) -> Cells:
        return self.patches.cells()

    def owners(self, cells: Cells) -> Array:
        return self._partition.owners(cells) if self._partition else np.zeros(len(cells), np.int32)

    def join(self, cells: Cells, num_owned: int, kept: Array, rock: Rock) -> Joined:
        number = np.full(len(self.patches), -1, index_type(8 * len(self.patches)))
        number[kept] = np.arange(len(kept))
        return self._in_space(BoxMesh(cells, num_owned, *find_faces(self.patches, number)), kept, rock)

    @abstractmethod
    def _in_space(self, boxes: BoxMesh, kept: Array, rock: Rock) -> Joined:
        """Return the mesh in space, given the same in grid coordinates."""


class BoxPart(PatchPart):
    def __init__(self, case: Case, own: Patches, halo_depth: int) -> None:
        self.patches = own
        for _ in range(halo_depth):
            self.patches = self.patches.grown()
        self.reader = RockReader(case, self.patches)

    def rock(self) -> Rock:
        return self.reader.rock()

    def _in_space(self, boxes: BoxMesh, kept: Array, rock: Rock) -> Joined:
        sealed = self.reader.sealed_faces(boxes, kept)
        if "top" in rock.aquifer:
            thickness = rock.aquifer["top"] - rock.aquifer["bottom"]
            boxes = AquiferMesh(boxes.cells, boxes.owned_count, boxes.inner, boxes.outer, thickness)
        return Joined(boxes, 1.0 - sealed if sealed.any() else None)
