"""Darcy flow whose conductances change with the heads or with time."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.discretization.connections import Connections
from parev.discretization.dofs import DofMap
from parev.discretization.flux import FluxOperator
from parev.flow.aquifer.conductance import Conductance
from parev.flow.aquifer.undersides import Undersides
from parev.flow.darcy import Darcy
from parev.flow.data import TimeSeries, When
from parev.physics.hydrostatic import HydrostaticState
from parev.solvers.jacobian import Jacobian


class AquiferDarcy(Darcy):
    """The flux is the conductance times the difference in head, which is corrected at non-matching faces.

    The correction is not applied a second time, transposed, as it is in confined flow: that would draw water from
    dry cells.
    """

    is_linear = False

    def __init__(
        self,
        dofs: DofMap,
        connections: Connections,
        operator: FluxOperator,
        hydrostatic: HydrostaticState,
        fixed_potential: TimeSeries,
        budget: Mapping[str, Array],
        conductance: Conductance,
        undersides: Undersides,
        is_perched: bool,
    ) -> None:
        """With `is_perched`, the flow down into a cell that is not full does not depend on that cell's head."""
        super().__init__(
            dofs, connections, FluxOperator(operator.transmissibility), hydrostatic, fixed_potential, budget
        )
        self._conductance = conductance
        self._undersides = undersides
        self._averaged = undersides.mean.tocoo()
        self._is_perched = is_perched
        if barriers := conductance.barriers:
            self.data = [*self.data, barriers.resistance, barriers.multiplier]
        count = len(connections)
        correction = operator.correction
        self._correction = correction.shifts @ correction.gradient if correction else sparse.csr_matrix((count, count))
        self._corrected = self._correction.tocoo()
        self._is_symmetric = not (correction or is_perched) and (
            conductance.water_table.is_standard or not dofs.halo.comm.any(conductance.water_table.is_convertible.any())
        )

        # A flux depends on the heads at its own ends, and on those at the ends of the faces that correct it, or
        # that it is averaged with.
        own = np.arange(count)
        pairs = [
            (own, own),
            (self._corrected.row, self._corrected.col),
            (undersides.faces[self._averaged.row], self._averaged.col),
        ]
        face = np.concatenate([faces for faces, _ in pairs for _ in self.ends])
        column = np.concatenate([end[others] for _, others in pairs for end in self.ends])
        self._blocks = []
        for end, sign in zip(self.ends, (1.0, -1.0)):
            row = end[face]
            is_needed = (row < dofs.num_owned) & (column < dofs.size)
            diagonal, others = (np.flatnonzero(is_needed & test) for test in (row == column, row != column))
            self._blocks.append((sign, diagonal, row[diagonal], others, row[others], column[others]))

    def rates(self, x: Array, when: When) -> Array:
        head = self._heads(x, when)
        differences, *_ = self._differences(head, when)
        return self._conductance.at(head, differences, when).values * differences

    def constant_matrix(self) -> sparse.csr_matrix:
        return sparse.csr_matrix((self._dofs.num_owned, self._dofs.size))

    def pattern(self) -> list[tuple[Array, Array]]:
        return [(rows, columns) for *_, rows, columns in self._blocks]

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:
        head = self._heads(x, when)
        differences, counts, by_wetness = self._differences(head, when)
        conductances = self._conductance.at(head, differences, when)
        under = self._undersides
        wet, slope = self._conductance.water_table[under.cells].saturation(head[under.cells])
        corrected = conductances.values.copy()  # the part of the conductance that the corrected difference drives
        corrected[under.faces] *= wet
        averaged = (conductances.values[under.faces] * (1 - wet))[self._averaged.row] * self._averaged.data
        by_ends = counts * corrected * [[1], [-1]]
        by_ends[1 - under.is_low, under.faces] += conductances.values[under.faces] * slope * by_wetness
        by_low, by_high = by_ends
        if conductances.by_low is not None and conductances.by_high is not None:
            by_low += conductances.by_low * differences
            by_high += conductances.by_high * differences
        slopes = np.concatenate(
            [by_low, by_high, *self._slopes_of_correction(head, corrected, when), averaged, -averaged]
        )
        for sign, diagonal, rows, others, _, _ in self._blocks:
            jacobian.add_diagonal(rows, sign * slopes[diagonal])
            jacobian.off_diagonal.append(sign * slopes[others])
        for end in self.ends:
            jacobian.diagonal += sum_by(end, conductances.floor, self._dofs.num_points)[: self._dofs.num_rows]
        jacobian.symmetric &= self._is_symmetric

    def _heads(self, x: Array, when: When) -> Array:
        return np.concatenate([x, self._fixed_potential.at(when), [0.0]])

    def _slopes_of_correction(self, head: Array, conductance: Array, when: When) -> list[Array]:
        """Return the derivatives of the corrected fluxes by the low and the high head of each face that corrects."""
        if not self._correction.nnz:
            return []
        other = self._corrected.col
        trust, by_low, by_high = (values[other] for values in self._conductance.trust(head, when))
        difference = head[self.ends[0][other]] - head[self.ends[1][other]]
        weight = conductance[self._corrected.row] * self._corrected.data
        return [weight * (by_low * difference + trust), weight * (by_high * difference - trust)]

    def _differences(self, head: Array, when: When) -> tuple[Array, Array, Array]:
        """Return the differences that drive the flow, and whether the head at each end (2, faces) counts in them.

        Last come their derivatives on the undersides, by the saturation of the cell above.
        """
        low, high = self.ends
        differences = head[low] - head[high]
        counts = np.ones((2, len(low)), bool)
        under = self._undersides
        mean = under.mean @ differences
        if self._correction.nnz:
            differences += self._correction @ (self._conductance.trust(head, when)[0] * differences)
        beyond_mean = differences[under.faces] - mean
        wet, _ = self._conductance.water_table[under.cells].saturation(head[under.cells])
        differences[under.faces] = mean + wet * beyond_mean
        if self._is_perched:
            table = self._conductance.water_table
            vertical = self._conductance.vertical
            upper, lower = vertical.cells
            is_below = table.is_convertible[lower] & (head[lower] < table.top[lower])
            faces = vertical.faces[is_below]
            upper = upper[is_below]
            is_low = low[faces] == upper
            differences[faces] = np.where(is_low, 1, -1) * (head[upper] - table.bottom[upper])
            counts[1 * is_low, faces] = False
        return differences, counts, beyond_mean
