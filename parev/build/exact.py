"""The source and the velocity that belong to a given pressure, for the method of manufactured solutions."""

from functools import cache
from itertools import product

import numpy as np

from parev.arrays import Array, divide
from parev.build.local_data import LocalData
from parev.case.case import Case
from parev.case.field import Field
from parev.errors import CaseError
from parev.grid.block import AXES


class ExactSolution:
    """Evaluates the case's [exact] pressure and what follows from it, in SI. No method is collective."""

    def __init__(self, case: Case, local: LocalData) -> None:
        assert case.exact
        self.pressure = case.exact
        self._case = case
        self._local = local
        self._derivative = cache(Field.derivative)
        self._axes = range(case.grid.dimension)
        tensor = local.rock.mobility(1.0)
        is_isotropic = not tensor.cross and all(np.allclose(k, tensor.diagonal[0], 1e-12, 0) for k in tensor.diagonal)
        if not case.geometry.is_boxes and not (is_isotropic and (local.rock.net_to_gross == 1).all()):
            raise CaseError(
                f"{case.exact.place}: on layers that are not boxes, the rock's axes turn with them, and an exact"
                " solution needs the same permeability along all three and no net_to_gross; make the rock so, or"
                " remove [exact]"
            )

    def source(self, centers: Array, time: float) -> Array:
        """Return ∂(φρ)/∂t + ∇·(ρu) at the centres of the owned cells."""
        fluid = self._case.fluid
        c = fluid.compressibility
        cells = np.arange(len(centers))
        rock = self._local.rock[: len(centers)]
        pressure = self.pressure.formula(centers, time)
        density, gradient, force = self._gradients(centers, time)
        rate = self._pressure_derivative(centers, time, "t") * (not self._case.time.steady) * rock.bulk_storage()
        if not self._case.is_linear:
            rate *= (c + rock.compressibility) * np.exp(rock.compressibility * (pressure - rock.reference_pressure))
        for a, b in product(self._axes, repeat=2):
            if a == b or (min(a, b), max(a, b)) in rock.permeability.cross:
                k = self._permeability(a, b, cells, centers)
                # The derivatives along a of the force along b, and of ρk over ρ.
                force_slope = self._pressure_derivative(centers, time, AXES[a], AXES[b])
                force_slope = force_slope - c * gradient[a] * (gradient[b] - force[b])
                k_slope = self._permeability(a, b, cells, centers, derivative=AXES[a]) + c * gradient[a] * k
                rate -= (k_slope * force[b] + k * force_slope) / fluid.viscosity
        return density * rate

    def velocity(self, cells: Array, points: Array, directions: Array, time: float) -> Array:
        """Return the Darcy velocity along a unit vector, at one point just inside each of some cells."""
        velocity = np.zeros(len(points))
        for a in self._axes:
            chosen = directions[:, a] != 0
            force = self._gradients(points[chosen], time)[2]
            velocity[chosen] -= directions[chosen, a] * sum(
                self._permeability(a, b, cells[chosen], points[chosen]) * force[b] for b in self._axes
            )
        return velocity / self._case.fluid.viscosity

    def _gradients(self, points: Array, time: float) -> tuple[Array, list[Array], list[Array]]:
        """Return the density, ∇p, and the force ∇p − ρg."""
        fluid = self._case.fluid
        density = fluid.relative_density(self.pressure.formula(points, time))
        gradient = [self._pressure_derivative(points, time, AXES[a]) for a in self._axes]
        return density, gradient, [slope - density * g for slope, g in zip(gradient, fluid.weight or (0, 0, 0))]

    def _pressure_derivative(self, points: Array, time: float, *variables: str) -> Array:
        field = self.pressure
        for variable in variables:
            field = self._derivative(field, variable)
        return field.formula(points, time)

    def _permeability(self, a: int, b: int, cells: Array, points: Array, derivative: str = "") -> Array:
        """Return a component, or its derivative along an axis. Its formula varies within a cell; its data do not."""
        tensor = self._local.rock.permeability
        mesh = self._local.mesh
        pair = (min(a, b), max(a, b))
        key = AXES[a] if a == b else AXES[pair[0]] + AXES[pair[1]]
        if a != b and pair not in tensor.cross:
            return np.zeros(len(cells))
        at_centers = (tensor.diagonal[a] if a == b else tensor.cross[pair])[cells]
        values = np.zeros(len(cells)) if derivative else at_centers.copy()
        fields = [by_key[key].field if key in by_key else None for by_key in self._case.rock]
        for field in {field for field in fields if field and field.has_formula}:
            chosen = np.array([other is field for other in fields])[mesh.blocks(cells)]
            wanted = self._derivative(field, derivative) if derivative else field
            values[chosen] = wanted.formula(points[chosen])
            if field.data:
                values[chosen] *= divide(at_centers[chosen], field.formula(mesh.centers(cells[chosen])))
        return values
