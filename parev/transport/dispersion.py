"""Dispersion and diffusion.

A face's flux is two-point between a point in each of its cells, from which the tensor times the normal leads straight
to the face's centre. The cells' gradients give the concentrations at those points.
"""

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.discretization.flux import incidence_matrix, scale_rows
from parev.flow.aquifer.averages import in_series
from parev.solvers.sparse_system import SparseSystem
from parev.transport.advection import Medium, Tally
from parev.transport.links import Faces, Links
from parev.transport.solute import Dispersivity

# A nearly singular tensor can be unstable among unlike cells. Those get this share of the longitudinal dispersivity
# across the flow, if they have less.
_STEADYING = 0.1
_SENSITIVITY = 10.0
_DRY = 1e-6  # a saturation
_UPRIGHT = 1e-9  # of the distance from a centre to a face


class DispersiveFlux:
    """The mass per time through each face, in one flow. The constructor is collective."""

    def __init__(
        self, links: Links, dispersivity: Dispersivity, flux: Array, wet: tuple[Array, Array], walls: Array
    ) -> None:
        """`wet` has the porosity and the saturation by unknown. `walls` are the outer faces that are held."""
        self._links = links
        self._dispersivity = dispersivity
        self._flux = flux
        self._porosity, self._saturation = wet
        self._velocity = links.velocities(flux)
        size = links.dofs.size
        faces = links.inner
        self._least_transverse = _STEADYING * _roughness(links, self._velocity)
        (low_half, low_lean), (high_half, high_lean) = (self._half(faces, side) for side in (0, 1))
        self.conductance = in_series(np.array([low_half, high_half]))
        self.incidence = incidence_matrix(faces.cells[0], faces.cells[1], size)
        self.matrix = scale_rows(self.incidence, self.conductance)
        is_wet = self._saturation > _DRY
        is_wet[links.dofs.num_cells : links.dofs.num_rows] = True  # these are no cells
        gradients = links.gradient_matrices(is_wet) if dispersivity.has_cross_terms else []
        for low, high, gradient in zip(low_lean, high_lean, gradients):
            leans = scale_rows(self.incidence, self.conductance).copy()
            leans.data *= np.c_[low, high].ravel()
            leans.eliminate_zeros()
            self.matrix = self.matrix + leans @ gradient

        outer = links.outer[walls]
        self.wall_cells = outer.cells[0]
        self.wall_conductance = np.where(links.outward[walls] > 0, self._half(outer, 0)[0], self._half(outer, 1)[0])
        cells = np.concatenate([*faces.cells, self.wall_cells])
        conductances = np.concatenate([self.conductance, self.conductance, self.wall_conductance])
        self.diagonal = sum_by(cells, conductances, size)[: links.dofs.num_rows]

    def _half(self, faces: Faces, side: int) -> tuple[Array, Array]:
        """Return one cell's conductance to each face, and the vector from its centre to the point that drives it."""
        cells = faces.cells[side]
        normals = faces.normals
        velocity = self._velocity[:, cells]
        through = divide(self._flux[faces.numbers], faces.whole_areas)
        at_center = (velocity * normals).sum(axis=0)
        # Either can vanish although the water between them moves: in a well's cell, and at a stagnation point.
        velocity += np.where(np.abs(through) > np.abs(at_center), through - at_center, 0.0) * normals
        saturation = self._saturation[cells]
        is_wet = (saturation > _DRY) & (self._porosity[cells] > 0)
        velocity[:2] /= np.maximum(saturation, _DRY)
        least = self._least_transverse[cells]
        row = self._dispersivity.times_normals(cells, velocity, normals, self._porosity, least) * is_wet
        row *= np.where(normals[:2].any(axis=0), saturation, 1.0)
        along_normal = np.maximum((row * normals).sum(axis=0), 0)
        length = (faces.arms[side] * normals).sum(axis=0)
        lean = faces.arms[side] - length * divide(row, along_normal)
        return divide(faces.areas * along_normal, np.abs(length)), lean * (np.abs(lean) > _UPRIGHT * np.abs(length))


def _roughness(links: Links, velocity: Array) -> Array:
    """Return by unknown how unlike its neighbours each cell is, from 0 to 1: in velocity, or by not lining up."""
    faces = links.inner[np.flatnonzero(links.inner.areas > 0)]
    low, high = (velocity[:, cells] for cells in faces.cells)
    unlike = divide(((low - high) ** 2).sum(axis=0), (low**2 + high**2).sum(axis=0))
    apart = faces.arms[0] - faces.arms[1]
    skew = 1 - divide((apart * faces.normals).sum(axis=0) ** 2, (apart**2).sum(axis=0))
    roughness = np.zeros(links.dofs.size)
    np.maximum.at(roughness, faces.cells.ravel(), np.tile(np.minimum(_SENSITIVITY * np.maximum(unlike, skew), 1), 2))
    links.dofs.halo.update(roughness)
    return roughness


class Dispersion:
    """Steps of one length, by the trapezoidal rule. The constructor and the methods are collective.

    A cell that would then overshoot is taken more implicitly, so that only the cross terms can make a new extreme.
    """

    def __init__(self, links: Links, flux: DispersiveFlux, medium: Medium, step: float, span: float) -> None:
        """`span` is the length of the flow's step."""
        dofs = links.dofs
        self._dofs = dofs
        self._flux = flux
        self._medium = medium
        self._step = step
        explicit = np.zeros(dofs.size)
        explicit[: dofs.num_rows] = np.minimum(divide(medium.least_capacity(span), step * flux.diagonal), 0.5)
        explicit[np.flatnonzero(medium.is_held)] = 0.5
        dofs.halo.update(explicit)
        self._outflow = flux.incidence.T.tocsr()[: dofs.num_rows]
        implicit = self._outflow @ scale_rows(flux.matrix, step * (1 - explicit[links.inner.cells].min(axis=0)))
        self._of_walls = step * (1 - explicit[flux.wall_cells]) * flux.wall_conductance
        self._diagonal = sum_by(flux.wall_cells, self._of_walls, dofs.num_rows)
        self._held = np.flatnonzero(medium.is_held)
        self._of_held = implicit[self._held]
        rows = np.flatnonzero((flux.diagonal > 0) & ~medium.is_held)
        self._system = SparseSystem(dofs.halo, rows, self._diagonal + medium.capacity_at(span / 2), implicit.tocoo())
        self._capacity_varies = dofs.halo.comm.any(medium.growth.any())

    def advance(self, c: Array, time: float, at_walls: Array, tally: Tally) -> Array:
        """Take a step with the capacities of one time. Return the mass that has entered through each held face."""
        flux = self._flux
        dofs = self._dofs
        dofs.halo.update(c)
        through_walls = self._step * flux.wall_conductance * (at_walls - c[flux.wall_cells])
        gain = sum_by(flux.wall_cells, through_walls, dofs.num_rows) - self._step * (self._outflow @ (flux.matrix @ c))
        rows = self._system.rows
        if self._capacity_varies:
            self._system.set_diagonal(self._diagonal[rows] + self._medium.capacity_at(time, rows))
        change = np.zeros(dofs.size)
        change[rows] = self._system.solve(gain[rows])
        dofs.halo.update(change)
        c += change
        tally.supplied[self._held] += self._of_held @ change - gain[self._held]
        return through_walls - self._of_walls * change[flux.wall_cells]

    def destroy(self) -> None:
        self._system.destroy()
