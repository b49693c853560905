"""The unrefined grid as one array [i, j, k], which is all that MODFLOW's and Eclipse's files can hold."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.errors import CaseError
from parev.grid.block import Block
from parev.grid.cells import Patches
from parev.grid.grid import Grid
from parev.results import Results

_MOST_CELLS = 50_000_000


class Lattice:
    """It has three axes, and its layers count from the top. Several blocks are cut along each other's lines."""

    def __init__(self, results: Results, suffix: str) -> None:
        scene = results._scene
        base = scene.geometry.base
        self.lines = [axis.lines for axis in base.axes]
        self.shape = (*(len(lines) - 1 for lines in self.lines), 1, 1)[:3]
        if (len(base.blocks) > 1 and not scene.geometry.is_boxes) or np.prod(self.shape) > _MOST_CELLS:
            raise CaseError(
                f"{results._folder.path}: its blocks share no one grid, which {suffix} needs; export it as .nc"
            )
        self._is_bottom_up = scene.is_z_up and base.dimension == 3
        self._volumes = results.volumes
        self._count = base.cell_count
        self._parents = base.locate(scene.cells.centers())
        self._sources = base.locate(Patches.whole(Grid([Block(tuple(self.lines))])).cells().centers())
        self.is_active = np.isfinite(self.means(np.ones(len(self._parents))))

    def means(self, values: Array) -> Array:
        """Return a field's means by volume, and NaN where it has no value."""
        is_known = np.isfinite(values)
        volumes, sums = (
            sum_by(self._parents[is_known], own[is_known], self._count + 1)
            for own in (self._volumes, self._volumes * values)
        )
        means = np.where(volumes > 0, divide(sums, volumes), np.nan)[self._sources].reshape(self.shape, order="F")
        return means[:, :, ::-1] if self._is_bottom_up else means


def in_water(means: Callable[[Array], Array], values: Array, saturation: Array | None) -> Array:
    """Return a field's means over the water, and its plain `means` where a cell holds none."""
    if saturation is None:
        return means(values)
    values_of_wet = np.where(saturation > 0, saturation * values, 0.0)
    wet = means(saturation)
    return np.where(wet > 0, divide(means(values_of_wet), wet), means(values))
