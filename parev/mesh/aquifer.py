"""The mesh of a 2-D aquifer whose thickness varies from cell to cell."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.mesh.box import BoxMesh
from parev.mesh.mesh import ALL, HalfConductances, Index
from parev.physics.tensor import Tensor


@dataclass(frozen=True)
class AquiferMesh(BoxMesh):
    """A face is as high as its two cells are on average, and each cell conducts through its own thickness."""

    thickness: Array  # by cell, in metres

    def volumes(self, cells: Index = ALL) -> Array:
        return super().volumes(cells) * self._share(cells)

    def face_areas(self) -> Array:
        low, high = map(self._share, self.inner_cells)
        return super().face_areas() * np.append((low + high) / 2, self._share(self.outer_cells))

    def half_areas(self, faces: Array, cells: Array) -> Array:
        return super().face_areas()[faces] * self._share(cells)

    def half_conductances(self, mobility: Tensor) -> HalfConductances:
        half = super().half_conductances(mobility)
        low, high = (self.thickness[cells] for cells in self.inner_cells)
        mean = (low + high) / 2
        return HalfConductances(half.low * low / mean, half.high * high / mean, half.outer)

    def _share(self, cells: Index) -> Array:
        return self.thickness[cells] / self.cells.grid.cross_section
