"""Shares a stress among cells that lie above one another, by their saturated thickness."""

from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array, ragged_ranges, sum_by
from parev.flow.aquifer.saturation import WaterTable
from parev.solvers.jacobian import Jacobian

_NEARLY_DRY = 0.1  # a saturation
_LEAST = 1e-12  # the saturation that a stack's lowest cell keeps, so that it takes all once every cell is dry


@dataclass(frozen=True)
class Stacks:
    """A *stack* is the sites of one stress in one column, which are all on one rank. Each array is by site."""

    stack: Array  # a number below that of the sites
    share: Array  # while all cells are full. The sites' data are already multiplied by it
    cells: WaterTable  # whose elevations are as in the case

    def lowest(self) -> Array:
        """Return, for each site, the lowest site of its stack."""
        order = np.lexsort((self.cells.bottom, self.stack))
        return order[np.searchsorted(self.stack[order], self.stack)]


class Sharing:
    """Moves the share of a draining cell to the rest of its stack. `x` holds the unknowns, which are heads.

    Shares follow the saturation. A nearly dry cell also hands its share smoothly to the stack's lowest one. Otherwise
    an aquifer over clay would keep all until its last drop, and Newton's method would not find the balance.
    """

    def __init__(self, stacks: Stacks, unknowns: Array, datum: float) -> None:
        """`unknowns` are those of the sites, and are measured from `datum`."""
        self._stack = stacks.stack
        self._unknowns = unknowns
        self._cells = replace(stacks.cells, top=stacks.cells.top - datum, bottom=stacks.cells.bottom - datum)
        self._share = stacks.share / self._stack_sum(stacks.share)
        self._is_lowest = stacks.lowest() == np.arange(len(unknowns))
        order = np.argsort(self._stack, kind="stable")
        starts = np.searchsorted(self._stack[order], np.arange(len(unknowns) + 1))
        site, position = ragged_ranges(starts[self._stack], starts[self._stack + 1])
        is_pair = site != order[position]
        self._site = site[is_pair]
        self._other = order[position][is_pair]

    def factors(self, x: Array) -> Array:
        """Return each site's present share, over its share when all cells are full."""
        saturation, _ = self._saturation(x)
        handed, _ = self._handed_down(saturation)
        received = self._is_lowest * self._stack_sum(self._share * handed) / self._share
        return (saturation - handed + received) / self._stack_sum(self._share * saturation)

    def pattern(self) -> tuple[Array, Array]:
        """Return the rows and columns of the off-diagonal entries that `add_jacobian` gives."""
        return self._unknowns[self._site], self._unknowns[self._other]

    def add_jacobian(self, x: Array, inflow: Array, jacobian: Jacobian) -> None:
        """Add the derivatives that come from the factors, given each site's inflow without its factor.

        Those of sites that add water are left out, since they would weaken the diagonal.
        """
        saturation, slope = self._saturation(x)
        _, handing = self._handed_down(saturation)
        factors = self.factors(x)
        outflow = np.maximum(-inflow, 0) / self._stack_sum(self._share * saturation)
        jacobian.add_diagonal(self._unknowns, outflow * slope * (1 - handing - factors * self._share))
        received = (self._is_lowest / self._share)[self._site] * handing[self._other]
        by_other = (self._share * slope)[self._other] * (received - factors[self._site])
        jacobian.off_diagonal.append(outflow[self._site] * by_other)
        jacobian.symmetric = False

    def _saturation(self, x: Array) -> tuple[Array, Array]:
        saturation, slope = self._cells.saturation(x[self._unknowns])
        return np.maximum(saturation, _LEAST * self._is_lowest), slope

    def _handed_down(self, saturation: Array) -> tuple[Array, Array]:
        """Return the part of each saturation that counts for the lowest cell, and its derivative by the saturation."""
        x = np.where(self._is_lowest, 1, np.minimum(saturation / _NEARLY_DRY, 1))
        fraction = 1 - x * x * (3 - 2 * x)
        return fraction * saturation, fraction - 6 * x * x * (1 - x)

    def _stack_sum(self, values: Array) -> Array:
        return sum_by(self._stack, values, len(values))[self._stack]
