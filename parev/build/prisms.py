"""A rank's part of a grid of prisms. It has whole columns."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from parev.arrays import Array, index_type
from parev.build.parts import Joined
from parev.build.rock import Rock, RockReader
from parev.build.sampling import DataWindow, Sampler
from parev.case.case import Case
from parev.formats.arrays import Data, DataReader, GridArray
from parev.grid.block import Block
from parev.grid.cells import Cells, Patches
from parev.grid.column_partition import column_owners, with_halo
from parev.grid.prisms import Prisms
from parev.mesh.prism_faces import Columns, find_prism_faces
from parev.mesh.prisms import PrismMesh
from parev.parallel.communicator import Communicator


class PrismPart:
    """A `Part`. Its rock is read on a grid of its own, in which its columns stand side by side."""

    def __init__(self, case: Case, columns: Array, owners: Array) -> None:
        """`columns` are sorted, and `owners` has the rank of every column of the plan."""
        assert isinstance(case.geometry, Prisms)
        self._case = case
        self._columns = columns
        self._owners = owners
        parents = case.geometry.plan.source[columns]
        self._geometry = case.geometry.within(np.unique(parents))
        plan = replace(case.geometry.plan.picked(columns), source=np.arange(len(columns)))
        own = Prisms.unrefined(
            plan,
            int(case.geometry.base.shapes[0, 2]),
            lambda numbers: self._geometry.layers(parents[numbers]),
            case.geometry.elevation_range,
        ).refined(plan, case.geometry.levels)
        patches = Patches.whole(own.grid)
        self._top, self._bottom = own.elevations(patches.cells())
        self._presence = own.of_parents(patches.cells()).presence
        sampler = _ColumnSampler(_ColumnWindow(case.geometry.base.blocks[0], own.base.blocks[0], parents))
        self.reader = RockReader(case, patches, own, self._presence > 0, sampler)

    @classmethod
    def of_rank(cls, case: Case, comm: Communicator, halo_depth: int) -> "PrismPart":
        prisms = case.geometry
        assert isinstance(prisms, Prisms)
        count = len(prisms.plan)
        owners = np.zeros(count, np.int32)
        own = np.arange(count)
        if comm.size > 1:
            share = np.array_split(own, comm.size)[comm.rank]
            weights = np.zeros(count)
            with comm.synchronize_errors():
                if len(share):
                    weights[share] = cls(case, share, owners).reader.active().reshape(-1, len(share)).sum(axis=0)
            owners = column_owners(prisms, comm.sum(weights), comm.size)
            own = np.flatnonzero(owners == comm.rank)
        with comm.synchronize_errors():
            # A rank without cells takes one column of ghosts, so that none of its arrays is without a shape.
            return cls(case, with_halo(prisms, own, halo_depth) if len(own) else np.zeros(1, int), owners)

    def cells(self) -> Cells:
        grid = self._case.grid
        layer, position = np.divmod(np.arange(len(self._top)), len(self._columns))
        intervals = np.array([self._columns[position], 0 * layer, layer], index_type(grid.cell_count))
        return Cells(grid, np.zeros(len(layer), np.int32), intervals)

    def owners(self, cells: Cells) -> Array:
        return self._owners[cells.intervals[0]]

    def rock(self) -> Rock:
        return self.reader.rock()

    def join(self, cells: Cells, num_owned: int, kept: Array, rock: Rock) -> Joined:
        number = np.full(len(self._top), -1, index_type(16 * len(self._top)))
        number[kept] = np.arange(len(kept))
        by_cell = (number, self._presence, np.isfinite(self._top), self._top, self._bottom)
        columns = Columns(self._columns, *(values.reshape(-1, len(self._columns)) for values in by_cell))
        faces, num_inner = find_prism_faces(self._geometry, columns)
        uncorrected = (np.zeros(len(faces), bool), np.zeros(len(faces)))
        elevations = (self._top[kept], self._bottom[kept])
        return Joined(PrismMesh(self._geometry, cells, num_owned, *elevations, faces, num_inner, *uncorrected))


class _ColumnReader(DataReader):
    """Reads some columns, which need not be neighbours in the data."""

    def __init__(self, shape: tuple[int, ...], columns: Array) -> None:
        super().__init__(shape, (slice(int(columns[0]), int(columns[-1]) + 1), slice(0, 1), slice(0, shape[2])))
        self._columns = columns

    def read(self, data: Data, across: Iterable[int] = ()) -> Array:
        if isinstance(data, GridArray):
            return data.values(self._columns)[:, None]
        return super().read(data, across)[self._columns - self._columns[0]]


class _ColumnWindow(DataWindow):
    """The data of some columns of a grid, which stand side by side as `block`."""

    def __init__(self, grid: Block, block: Block, columns: Array) -> None:
        super().__init__(grid, [grid])
        self.block = block
        self._reader = _ColumnReader(grid.shape, columns)
        self._columns = columns

    def index_in_grid(self, index: Array) -> Array:
        return np.array([self._columns[index[0]], *index[1:]])


class _ColumnSampler(Sampler):
    """All data of a grid of prisms lie on its unrefined cells, so one window serves."""

    def __init__(self, window: _ColumnWindow) -> None:
        super().__init__([])
        self._windows[0] = window

    def window(self, grid: Block) -> DataWindow:
        return self._windows[0]
