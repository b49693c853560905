"""The source and the velocity that belong to a given pressure."""

from functools import cache
from itertools import product

import numpy as np

from parev.arrays import Array, divide
from parev.build.division import Share
from parev.case.case import Case
from parev.case.field import Field
from parev.grid.block import AXES


class ExactSolution:
    def __init__(self, case: Case, share: Share) -> None:
        assert case.exact
        self._case, self._share, self.pressure = case, share, case.exact
        self._derivative = cache(Field.derivative)
        self._axes = range(case.grid.dimension)

    def source(self, centers: Array, time: float) -> Array:
        """∂(φρ)/∂t + ∇·(ρu) at the centres of the rank's own cells."""
        fluid, cells = self._case.fluid, np.arange(len(centers))
        rock, c = self._share.rock[: len(centers)], fluid.compressibility
        pressure = self.pressure.formula(centers, time)
        density, slopes, drives = self._gradients(centers, time)
        rate = self._slope(centers, time, "t") * (not self._case.time.steady) * rock.storage
        if not self._case.is_linear:
            rate *= (c + rock.compressibility) * np.exp(rock.compressibility * (pressure - rock.reference_pressure))
        for a, b in product(self._axes, repeat=2):
            if a == b or (min(a, b), max(a, b)) in rock.permeability.cross:
                k = self._tensor(a, b, cells, centers)
                bend = self._slope(centers, time, AXES[a], AXES[b]) - c * slopes[a] * (slopes[b] - drives[b])
                spread = self._tensor(a, b, cells, centers, slope_along=AXES[a]) + c * slopes[a] * k
                rate -= (spread * drives[b] + k * bend) / fluid.viscosity
        return density * rate

    def velocity(self, cells: Array, points: Array, axis: Array, time: float) -> Array:
        """The Darcy velocity along an axis, at points just inside some cells."""
        velocity = np.zeros(len(points))
        for a in self._axes:
            chosen = axis == a
            drives = self._gradients(points[chosen], time)[2]
            velocity[chosen] = -sum(self._tensor(a, b, cells[chosen], points[chosen]) * drives[b] for b in self._axes)
        return velocity / self._case.fluid.viscosity

    def _gradients(self, points: Array, time: float) -> tuple[Array, list[Array], list[Array]]:
        """The density, ∇p, and ∇p − ρg."""
        fluid = self._case.fluid
        density = fluid.relative_density(self.pressure.formula(points, time))
        slopes = [self._slope(points, time, AXES[a]) for a in self._axes]
        return density, slopes, [slope - density * g for slope, g in zip(slopes, fluid.weight or (0, 0, 0))]

    def _slope(self, points: Array, time: float, *variables: str) -> Array:
        field = self.pressure
        for variable in variables:
            field = self._derivative(field, variable)
        return field.formula(points, time)

    def _tensor(self, a: int, b: int, cells: Array, points: Array, slope_along: str = "") -> Array:
        """A term, or its slope. Its formula varies within a cell, while its data do not."""
        tensor, mesh_cells = self._share.rock.permeability, self._share.mesh.cells
        pair, key = (min(a, b), max(a, b)), AXES[a] if a == b else AXES[min(a, b)] + AXES[max(a, b)]
        if a != b and pair not in tensor.cross:
            return np.zeros(len(cells))
        at_centers = (tensor.diagonal[a] if a == b else tensor.cross[pair])[cells]
        values = np.zeros(len(cells)) if slope_along else at_centers.copy()
        fields = [by_key[key].field if key in by_key else None for by_key in self._case.rock]
        for field in {field for field in fields if field and field.expression}:
            chosen = np.array([other is field for other in fields])[self._case.grid.parents[mesh_cells.block[cells]]]
            wanted = self._derivative(field, slope_along) if slope_along else field
            values[chosen] = wanted.formula(points[chosen])
            if field.data:
                values[chosen] *= divide(at_centers[chosen], field.formula(mesh_cells[cells[chosen]].centers()))
        return values
