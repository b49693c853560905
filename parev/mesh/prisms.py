"""The mesh of upright prisms. Its vectors and tensors have their components along x, y and z, with z upwards.

Layers count as level: a lateral face is upright, and joins its two cells whatever their elevations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide, sum_by
from parev.grid import planes
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.grid.faces import InnerFaces, OuterFaces
from parev.grid.plan import SKEWED, norm
from parev.grid.prisms import Prisms
from parev.mesh.box import BoxMesh
from parev.mesh.mesh import ALL, BoundaryWindow, HalfConductances, Index, Mesh
from parev.mesh.prism_faces import NO_EDGE, PrismFaces
from parev.physics.tensor import Tensor

_ROUNDING = 1e-9  # of a distance between centres


@dataclass(frozen=True)
class PrismMesh(Mesh):
    """See `Mesh` for what each method returns."""

    geometry: Prisms  # of these cells only
    cells: Cells
    owned_count: int
    top: Array  # by cell
    bottom: Array
    faces: PrismFaces
    inner_count: int
    is_corrected: Array  # by face: whether its flux allows for its offsets
    slide: Array  # by face: how far to the left of its centre the point lies to which its offsets lead
    has_full_fluxes: bool = False  # whether a flux is n·K·∇h, and not the conductivity along n times n·∇h
    has_cross_flow: bool = False  # whether it is, and any rank has a tensor with cross components

    @property
    def dimension(self) -> int:
        return 3

    @property
    def num_owned(self) -> int:
        return self.owned_count

    @property
    def num_cells(self) -> int:
        return len(self.cells)

    @cached_property
    def inner_cells(self) -> tuple[Array, Array]:
        return self.faces.cells[: self.inner_count, 0].copy(), self.faces.cells[: self.inner_count, 1].copy()

    @cached_property
    def outer_cells(self) -> Array:
        return self.faces.cells[self.inner_count :].max(axis=1)

    @cached_property
    def outward(self) -> Array:
        return np.where(self.faces.cells[self.inner_count :, 0] >= 0, 1, -1).astype(np.int8)

    @cached_property
    def index_space(self) -> BoxMesh:
        """There an outer face is the whole side of its cell, and the third axis runs downwards."""
        axes, outer_axes = np.split(self.face_axes(), [self.inner_count])
        outward = np.where(outer_axes == 2, -self.outward, self.outward)
        own = self.cells[self.outer_cells]
        is_normal = np.arange(3) == outer_axes[:, None]
        lower = np.where(is_normal & (outward[:, None] > 0), own.upper(), own.lower())
        upper = np.where(is_normal, lower, own.upper())
        is_exposed = self.faces.is_exposed[self.inner_count :]
        outer = OuterFaces(self.outer_cells, outer_axes, outward, is_exposed, lower, upper, (lower + upper) / 2)
        return BoxMesh(self.cells, self.owned_count, InnerFaces(*self.inner_cells, axes, np.empty(0)), outer)

    @property
    def first_interface(self) -> int:
        return 0

    @property
    def has_axes(self) -> bool:
        return False

    @property
    def staggered_faces(self) -> Array:
        return np.flatnonzero(self.faces.is_staggered)

    def natural(self, cells: Index = ALL) -> Array:
        return self.cells[cells].natural()

    def blocks(self, cells: Index = ALL) -> Array:
        return np.zeros(self.num_cells, int)[cells]

    def columns(self, cells: Index = ALL) -> Array:
        """Return each cell's column of the refined plan."""
        return self.cells.intervals[0, cells]

    def centers(self, cells: Index = ALL) -> Array:
        return np.c_[self.geometry.plan.centers[self.columns(cells)], (self.top[cells] + self.bottom[cells]) / 2]

    def volumes(self, cells: Index = ALL) -> Array:
        return self.geometry.plan.areas[self.columns(cells)] * (self.top[cells] - self.bottom[cells])

    def extents(self, cells: Index = ALL) -> Array:
        """A polygon that is no rectangle counts as a square of its area."""
        return np.c_[self._widths[cells], self.top[cells] - self.bottom[cells]]

    def well_extents(self, cells: Index = ALL) -> Array:
        return self.extents(cells)

    def extent(self, axis: int, cells: Index = ALL) -> Array:
        return self.extents(cells)[:, axis]

    def in_space(self, components: Array, cells: Index = ALL) -> Array:
        return components

    def along_axes(self, tensor: Tensor) -> Tensor:
        return tensor

    def face_axes(self) -> Array:
        return self._axes

    def face_normals(self, faces: Array) -> Array:
        return self.faces.normals[faces]

    def half_areas(self, faces: Array, cells: Array) -> Array:
        return self.faces.half_areas[faces, 1 * (self.faces.cells[faces, 0] != cells)]

    def half_lengths(self) -> tuple[Array, Array]:
        return self.faces.lengths[: self.inner_count, 0], self.faces.lengths[: self.inner_count, 1]

    def face_offsets(self, faces: Array) -> Array:
        """They are from the foot of the normal through the cell's centre, and zero unless the face is corrected."""
        offsets = np.zeros((len(faces), 2, 3))
        is_corrected = self.is_corrected[faces]
        offsets[is_corrected] = self.true_offsets(faces[is_corrected])
        return offsets

    def true_offsets(self, faces: Array) -> Array:
        """Return the same whether the faces are corrected or not."""
        cells = self.faces.cells[faces]
        normals = self.faces.normals[faces, None]
        offsets = self._points(faces)[:, None] - self.centers(cells.ravel()).reshape(-1, 2, 3)
        offsets -= (offsets * normals).sum(axis=2, keepdims=True) * normals
        offsets[~self.faces.is_staggered[faces], :, 2] = 0
        slack = _ROUNDING * self.faces.lengths[faces].sum(axis=1) + 8 * np.spacing(np.abs(self.geometry.bounds).max())
        return offsets * ((np.abs(offsets) > slack[:, None, None]) & (cells[:, :, None] >= 0))

    def face_frames(self, faces: Array) -> tuple[Array, Array]:
        normals = self.faces.normals[faces]
        is_inner = faces < self.inner_count
        lengths = np.where(is_inner[:, None], self.faces.lengths[faces], self.faces.lengths[faces, :1])
        arms = (lengths * [1, -1])[:, :, None] * normals[:, None]
        has_offset = is_inner & self.geometry.plan.is_placed[self.columns(self.faces.cells[faces, 0])]
        arms[has_offset] += self.true_offsets(faces[has_offset])
        return normals, arms

    def face_centers(self, faces: Array) -> Array:
        """For an outer face it is the point whose head the flux refers to, which may be off its middle."""
        return np.where(faces[:, None] < self.inner_count, self.faces.centers[faces], self._points(faces))

    def face_areas(self) -> Array:
        return (self.faces.half_areas[:, 0] + self.faces.half_areas[:, 1]) / 2

    def normal_conductivity(self, mobility: Tensor, faces: Index, cells: Array) -> Array:
        """Return, for some faces, what one cell of each conducts along the normal.

        With full fluxes it is n·K·n. Otherwise it is 1/(n·K⁻¹·n), which holds if the flow is along the normal.
        """
        nx, ny, nz = self.faces.normals[faces].T
        xx, yy, zz = (k[cells] for k in mobility.diagonal)
        xy = mobility.cross[0, 1][cells] if (0, 1) in mobility.cross else 0.0
        lateral = xx * nx**2 + yy * ny**2 + 2 * xy * nx * ny
        if not self.has_full_fluxes:
            across = yy * nx**2 + xx * ny**2 - 2 * xy * nx * ny
            lateral = np.where(across > 0, divide(xx * yy - xy**2, across), lateral)
        return np.where(nz == 0, lateral, zz)

    def half_conductances(self, mobility: Tensor) -> HalfConductances:
        areas = self.face_areas()

        def of_side(faces: slice, side: int, cells: Array) -> Array:
            share = divide(self.faces.half_areas[faces, side], areas[faces])
            return self.normal_conductivity(mobility, faces, cells) * share / self.faces.lengths[faces, side]

        inner = slice(self.inner_count)
        low, high = self.inner_cells
        outer = of_side(slice(self.inner_count, None), 0, self.outer_cells)
        return HalfConductances(of_side(inner, 0, low), of_side(inner, 1, high), outer)

    @cached_property
    def velocity_weights(self) -> Array:
        """Matrices (owned cells, 3, 3) that take a cell's sum of length × flux × normal to its velocity."""
        moments = np.zeros((self.num_owned, 3, 3))
        for side in (0, 1):
            cell = self.faces.cells[:, side]
            faces = np.flatnonzero((cell >= 0) & (cell < self.num_owned))
            weights = self.faces.half_areas[faces, side] * self.faces.lengths[faces, side]
            normals = self.faces.normals[faces]
            for a, b in ((0, 0), (0, 1), (1, 1), (2, 2)):
                moments[:, a, b] += sum_by(cell[faces], weights * normals[:, a] * normals[:, b], self.num_owned)
        # A cell that lists its faces may have none in some direction.
        xx, yy, zz = (moments[:, a, a] + 1e-14 * self.volumes(self.owned) for a in range(3))
        xy = moments[:, 0, 1].copy()
        determinant = np.maximum(xx * yy - xy**2, 1e-16 * xx * yy)
        moments[:, 0, 0], moments[:, 1, 1], moments[:, 2, 2] = yy / determinant, xx / determinant, 1 / zz
        moments[:, 0, 1] = moments[:, 1, 0] = -xy / determinant
        return moments

    def velocity(self, flux: Array, axis: int) -> Array:
        """Return the velocity along an axis in each owned cell, given the fluxes through all faces."""
        velocity = np.zeros(self.num_owned)
        for along in (2,) if axis == 2 else (0, 1):
            if (weights := self.velocity_weights[:, axis, along]).any():
                velocity += weights * (self._face_moments[along] @ flux[: len(self.faces)])
        return velocity

    @cached_property
    def _face_moments(self) -> list[sparse.csr_matrix]:
        """For each axis, the distances from owned cells' centres to their faces times that part of the normal."""
        matrices = []
        for normal in self.faces.normals.T:
            faces = np.flatnonzero(normal)
            cells = self.faces.cells[faces]
            which, side = np.nonzero((cells >= 0) & (cells < self.num_owned))
            faces = faces[which]
            entries = self.faces.lengths[faces, side] * normal[faces], (cells[which, side], faces)
            matrices.append(sparse.csr_matrix(entries, shape=(self.num_owned, len(self.faces))))
        return matrices

    def velocity_matrix(self, cells: Array, axis: int) -> sparse.csr_matrix:
        """Return the matrix that gives `velocity` in some owned cells."""
        weights = self.velocity_weights[cells, axis].T
        return sum(sparse.diags(weight) @ moments[cells] for weight, moments in zip(weights, self._face_moments))

    def faces_across(self, barriers: Array) -> tuple[Array, Array]:
        return planes.crossings(barriers, *map(self.centers, self.inner_cells))

    def count_interface_faces(self) -> int:
        faces = np.flatnonzero(self.inner_cells[0] < self.num_owned)
        faces = faces[(self.faces.edge[faces] != NO_EDGE) | self.faces.is_linked[faces]]
        return int(self.are_skewed(faces).sum())

    def are_skewed(self, faces: Array) -> Array:
        """Return whether the centres of some inner faces' two cells are off a common normal."""
        low, high = self.faces.cells[faces].T
        normals = self.faces.normals[faces]
        apart = self.centers(high) - self.centers(low)
        apart -= (apart * normals).sum(axis=1, keepdims=True) * normals
        apart[:, 2] *= self.faces.is_staggered[faces]
        return np.abs(apart).max(axis=1) > SKEWED * self.faces.lengths[faces].sum(axis=1)

    def cut_boundary(self, window: BoundaryWindow) -> tuple[Self, Array, Array]:
        """No face is cut: a window covers those whose centres it holds. A face's side is that of its main normal."""
        outer = self.faces[self.inner_count :]
        covered = np.full(len(outer), "all" in window.sides)
        for side in set(window.sides) - {"all"}:
            covered |= (outer.axes() == AXES.index(side[0])) & (self.outward == (1 if side[1] == "+" else -1))
        covered &= window.exposed | ~outer.is_exposed
        slack = 1e-6 * self.extents(self.outer_cells).min(axis=1, keepdims=True)
        if window.lower:
            covered &= (outer.centers + slack >= window.lower).all(axis=1)
        if window.upper:
            covered &= (outer.centers - slack <= window.upper).all(axis=1)
        return self, np.arange(len(outer)), covered

    def sharing_inner_cells(self, low: Array, high: Array) -> Self:
        return self

    @cached_property
    def _axes(self) -> Array:
        return self.faces.axes()

    @cached_property
    def _widths(self) -> Array:
        return norm(self.geometry.plan.frames(self.columns())[1])

    def _points(self, faces: Array) -> Array:
        left = self.faces.normals[faces][:, [1, 0, 2]] * [-1, 1, 0]
        return self.faces.centers[faces] + self.slide[faces, None] * left
