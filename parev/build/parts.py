"""A rank's part of the grid before it is a mesh. There is one class for each kind of geometry."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from parev.arrays import Array
from parev.build.rock import Rock, RockReader
from parev.case.case import Case
from parev.grid.cells import Patches
from parev.mesh.aquifer import AquiferMesh
from parev.mesh.box import BoxMesh
from parev.mesh.mesh import Mesh


@dataclass(frozen=True)
class Joined:
    """A mesh, with what the grid itself says about its inner faces."""

    mesh: Mesh
    multiplier: Array | None = None
    explicit: Array = field(default_factory=lambda: np.empty(0))  # permeability times length, of the last faces


class Part(Protocol):
    """Some cells, and their ghosts up to `halo_depth` faces away. Nothing is collective."""

    patches: Patches
    reader: RockReader

    def __init__(self, case: Case, own: Patches, halo_depth: int) -> None: ...

    def rock(self) -> Rock:
        """Return the rock of all cells of the patches."""

    def join(self, boxes: BoxMesh, kept: Array, rock: Rock) -> Joined:
        """Return the mesh in space. `boxes` and `rock` are those of the cells that `kept` picks from the patches."""


class BoxPart:
    def __init__(self, case: Case, own: Patches, halo_depth: int) -> None:
        self.patches = own
        for _ in range(halo_depth):
            self.patches = self.patches.grown()
        self.reader = RockReader(case, self.patches)

    def rock(self) -> Rock:
        return self.reader.rock()

    def join(self, boxes: BoxMesh, kept: Array, rock: Rock) -> Joined:
        sealed = self.reader.sealed_faces(boxes, kept)
        if "top" in rock.aquifer:
            thickness = rock.aquifer["top"] - rock.aquifer["bottom"]
            boxes = AquiferMesh(boxes.cells, boxes.owned_count, boxes.inner, boxes.outer, thickness)
        return Joined(boxes, 1.0 - sealed if sealed.any() else None)
