"""Darcy flow whose conductances change with the heads or with time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.compiled.passes import weighted_differences
from parev.discretization.connections import Connections
from parev.discretization.dofs import DofMap
from parev.discretization.flux import FluxOperator, incidence_matrix
from parev.flow.aquifer.conductance import Conductance, Conductances
from parev.flow.aquifer.undersides import Undersides
from parev.flow.darcy import Darcy
from parev.flow.data import TimeSeries, When
from parev.physics.hydrostatic import HydrostaticState
from parev.solvers.jacobian import Jacobian


class _Evaluation(NamedTuple):
    x: Array
    when: When
    head: Array  # at all points
    differences: Array  # that drive the flow
    counts: Array  # (2, faces): whether the head at each end counts in them
    by_wetness: Array  # their derivatives on the undersides, by the saturation of the cell above
    conductances: Conductances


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
        varies = conductance.can_vary.copy()
        varies[undersides.faces] = True
        varies[conductance.vertical.faces] |= is_perched
        own = self._varying = np.flatnonzero(varies)
        scaled = conductance.scaled_faces[0]
        self._scaled = slice(None) if len(scaled) == len(own) else np.searchsorted(own, scaled)  # among the varying
        self._last: _Evaluation | None = None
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
            self._blocks.append((sign, diagonal, row[diagonal].astype(np.intp), others, row[others], column[others]))

    def rates(self, x: Array, when: When) -> Array:
        self._last = None  # so that two are never in memory at once
        self._last = self._evaluate(x, when)
        return self._last.conductances.values * self._last.differences

    def constant_matrix(self) -> sparse.csr_matrix:
        """This has the faces whose conductance never changes, without their correction."""
        conductances = self._conductance.saturated.copy()
        conductances[self._varying] = 0
        incidence = incidence_matrix(*self.ends, self._dofs.num_points)
        matrix = FluxOperator(conductances).stiffness(incidence, self._dofs.num_owned)
        matrix.resize(self._dofs.num_owned, self._dofs.size)
        return matrix

    def stencil(self) -> sparse.csr_matrix | None:
        under = self._undersides
        if not (self._correction.nnz or under.mean.nnz):
            return None
        own = sparse.identity(self._correction.shape[0], format="csr")
        return own + abs(self._correction) + own[under.faces].T @ abs(under.mean)

    def pullback(self, x: Array, when: When) -> None:
        return None

    def pattern(self) -> list[tuple[Array, Array]]:
        return [(rows, columns) for *_, rows, columns in self._blocks]

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:
        last = self._last
        if not (last and last.x is x and last.when == when):
            last = self._evaluate(x, when)
        _, _, head, differences, counts, by_wetness, conductances = last
        under = self._undersides
        faces = self._varying
        wet, slope = self._conductance.water_table[under.cells].saturation(head[under.cells])
        corrected = conductances.values  # the part of the conductance that the corrected difference drives
        if len(under.faces):
            corrected = corrected.copy()
            corrected[under.faces] *= wet
        averaged = (conductances.values[under.faces] * (1 - wet))[self._averaged.row] * self._averaged.data
        by_ends = np.multiply.outer([1, -1], corrected[faces])
        if self._is_perched:
            by_ends *= counts[:, faces]
        by_ends[1 - under.is_low, np.searchsorted(faces, under.faces)] += (
            conductances.values[under.faces] * slope * by_wetness
        )
        by_low, by_high = by_ends
        scaled, *scaled_ends = self._conductance.scaled_faces
        driving = differences[scaled]
        by_low[self._scaled] += conductances.by_low * driving
        by_high[self._scaled] += conductances.by_high * driving
        of_correction = self._slopes_of_correction(head, corrected, when)
        slopes = np.concatenate([by_low, by_high, *of_correction, averaged, -averaged])
        for sign, diagonal, rows, others, _, _ in self._blocks:
            jacobian.add_diagonal(rows, sign * slopes[diagonal])
            jacobian.off_diagonal.append(sign * slopes[others])
        floored = np.flatnonzero(conductances.floor)
        for end in (end[floored] for end in scaled_ends):
            is_row = end < self._dofs.num_rows
            jacobian.add_diagonal(end[is_row], conductances.floor[floored[is_row]])
        jacobian.symmetric &= self._is_symmetric

    def _slopes_of_correction(self, head: Array, conductance: Array, when: When) -> list[Array]:
        """Return the derivatives of the corrected fluxes by the low and the high head of each face that corrects."""
        if not self._correction.nnz:
            return []
        other = self._corrected.col
        trust, by_low, by_high = (values[other] for values in self._conductance.trust(head, when))
        difference = head[self.ends[0][other]] - head[self.ends[1][other]]
        weight = conductance[self._corrected.row] * self._corrected.data
        return [weight * (by_low * difference + trust), weight * (by_high * difference - trust)]

    def _evaluate(self, x: Array, when: When) -> _Evaluation:
        head = np.concatenate([x, self._fixed_potential.at(when), [0.0]])
        low, high = self.ends
        differences = weighted_differences(low, high, head, None)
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
        conductances = self._conductance.at(head, differences, when)
        return _Evaluation(x, when, head, differences, counts, beyond_mean, conductances)
