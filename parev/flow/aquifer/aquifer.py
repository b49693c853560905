"""Which cells of an aquifer are out of the balance: those with a fixed head, and those removed as dry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.discretization.dofs import DofMap
from parev.flow.aquifer.saturation import WaterTable
from parev.flow.aquifer.wetting import Wetting
from parev.flow.data import TimeSeries, When
from parev.flow.exchange import Exchange


@dataclass(frozen=True)
class FixedHeads:
    """Owned cells whose head is given. If a cell is listed several times, the last site that is on counts."""

    cells: Array
    budget: Mapping[str, Array]  # the sites that are booked under each name
    head: TimeSeries  # NaN where a site is off
    concentrations: dict[str, TimeSeries]  # of the water that enters


@dataclass(frozen=True)
class Aquifer:
    """`x` holds the unknowns, with up-to-date ghosts. No method is collective."""

    dofs: DofMap
    water_table: WaterTable | None  # by unknown
    fixed_heads: FixedHeads | None  # whose heads are measured like the unknowns
    wetting: Wetting | None
    scale: float  # a change of head that is large for this aquifer; the same on every rank

    @property
    def data(self) -> Sequence[TimeSeries]:
        return [self.fixed_heads.head] if self.fixed_heads else []

    def saturation(self, x: Array) -> Array:
        """Return the saturation of each owned cell."""
        cells = self.dofs.cells
        return self.water_table[cells].saturation(x[cells])[0] if self.water_table else np.ones(self.dofs.num_cells)

    def is_removed(self, x: Array) -> Array:
        """Return whether the standard form has removed each owned cell as dry."""
        cells = self.dofs.cells
        return self.water_table[cells].is_removed(x[cells]) if self.water_table else np.zeros(self.dofs.num_cells, bool)

    def held(self, when: When) -> tuple[Array, Array, Array]:
        """Return the cells whose head is fixed at a moment, their heads, and the site that counts for each."""
        if not self.fixed_heads:
            return np.empty(0, int), np.empty(0), np.empty(0, int)
        head = self.fixed_heads.head.at(when)
        sites = np.flatnonzero(np.isfinite(head))[::-1]
        cells, first = np.unique(self.fixed_heads.cells[sites], return_index=True)
        return cells, head[sites[first]], sites[first]

    def is_idle(self, x: Array, when: When) -> Array:
        """Return whether each row is out of the balance, so that it stores nothing and no term acts on it."""
        is_idle = self._removed_rows(x)
        is_idle[self.held(when)[0]] = True
        return is_idle

    def switch(self, terms: Sequence[Exchange], x: Array, when: When) -> None:
        """Switch the terms off in idle cells. Of the sites below one another, only the first in a wet cell acts."""
        if not self.fixed_heads and not (self.water_table and self.water_table.is_standard):
            return
        is_wet = ~self._removed_rows(x)
        is_busy = ~self.is_idle(x, when)
        for term in terms:
            sites = term.sites
            term.acting = is_busy[sites.unknowns]
            if sites.first_above is not None:
                wet_so_far = np.append(0, np.cumsum(is_wet[sites.unknowns]))
                term.acting &= wet_so_far[:-1] == wet_so_far[sites.first_above]

    def take_supply(self, net_inflow: Array, when: When) -> dict[str, Array]:
        """Balance the rows with a fixed head, and return what each supplies, by budget entry."""
        cells, _, sites = self.held(when)
        if not self.fixed_heads:
            return {}
        supply = np.zeros(len(self.fixed_heads.cells))
        supply[sites] = -net_inflow[cells]
        net_inflow[cells] = 0
        return {name: supply[booked] for name, booked in self.fixed_heads.budget.items()}

    @cached_property
    def convertible(self) -> tuple[Array, WaterTable]:
        """The solved unknowns that can hold the water table, in order, and their elevations."""
        assert self.water_table
        rows = np.flatnonzero(self.water_table.is_convertible[: self.dofs.halo.num_solved])
        return rows, self.water_table[rows]

    @cached_property
    def dry_head(self) -> Array:
        """By unknown, the head of a removed cell. It is low enough to stay below the bottom after rounding."""
        assert self.water_table
        return self.water_table.bottom - 1e-12 * (self.scale + np.abs(self.water_table.bottom))

    def _removed_rows(self, x: Array) -> Array:
        is_removed = np.zeros(self.dofs.num_rows, bool)
        if self.water_table and self.water_table.is_standard:
            is_removed[self.dofs.cells] = self.is_removed(x)
            is_removed[self.dofs.num_cells : self.dofs.num_owned] = is_removed[self.dofs.node_cells]
        return is_removed
