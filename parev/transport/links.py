"""The geometry that transport needs: the faces between cells, and each cell's gradient.

Cells have the numbers of their unknowns. Vectors have their components along each cell's own axes, so a layer that
dips or bends counts as level.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide, ragged_ranges, row_hashes, sum_by
from parev.discretization.dofs import DofMap
from parev.mesh.mesh import Mesh
from parev.parallel.halo import Halo


@dataclass(frozen=True)
class Neighbourhoods:
    """For some unknowns, a list of each one's neighbours, with itself among them."""

    starts: Array  # of each list, and the end of the last
    members: Array
    weights: Array  # (dimension, members), of their values in the least-squares gradient

    def __getitem__(self, which: Array) -> "Neighbourhoods":
        _, entries = ragged_ranges(self.starts[which], self.starts[which + 1])
        starts = np.append(0, np.cumsum(self.starts[which + 1] - self.starts[which]))
        return Neighbourhoods(starts, self.members[entries], self.weights[:, entries])

    def gradients(self, at_members: Array) -> Array:
        """Return the gradients, as (dimension, lists)."""
        return np.add.reduceat(self.weights * at_members, self.starts[:-1], axis=1)

    def ranges(self, at_members: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest value in each list."""
        return np.minimum.reduceat(at_members, self.starts[:-1]), np.maximum.reduceat(at_members, self.starts[:-1])

    def among(self, is_kept: Array, centers: Array) -> "Neighbourhoods":
        """Return the lists of the unknowns `centers`, in which each stands in for its neighbours that are not kept."""
        own = np.repeat(centers, np.diff(self.starts))
        return replace(self, members=np.where(is_kept[self.members], self.members, own))

    def matrix(self, axis: int) -> sparse.csr_matrix:
        """Return the matrix that gives one component of the gradients, if there is a list for every unknown."""
        count = len(self.starts) - 1
        matrix = sparse.csr_matrix((self.weights[axis], self.members, self.starts), (count, count), copy=True)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class Faces:
    """Some faces of a mesh. Arrays of two rows are for the low side and the high side."""

    numbers: Array
    cells: Array  # (2, faces); an outer face has its one cell on both sides
    whole_areas: Array
    openness: Array  # the share of the area that a barrier leaves
    normals: Array  # (dimension, faces)
    arms: Array  # (2, dimension, faces): from each cell's centre to the face's

    @classmethod
    def of(cls, mesh: Mesh, dofs: DofMap, numbers: Array, openness: Array | float = 1.0) -> "Faces":
        low, high = (cells[numbers] for cells in mesh.face_cells())
        cells = dofs.of_point[np.array([np.where(low < 0, high, low), np.where(high < 0, low, high)])]
        normals, arms = mesh.face_frames(numbers)
        areas = mesh.face_areas()[numbers], np.broadcast_to(openness, len(numbers))
        return cls(numbers, cells.astype(np.intp), *areas, normals.T.copy(), arms.transpose(1, 2, 0).copy())

    @property
    def areas(self) -> Array:
        return self.whole_areas * self.openness

    def __getitem__(self, which: Array) -> "Faces":
        return Faces(*(getattr(self, field.name)[..., which] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.numbers)


class Links:
    """The inner and the outer faces of a rank's own cells. The constructor is collective.

    A ghost has the right gradient if all its neighbours are in the halo.
    """

    def __init__(
        self, mesh: Mesh, dofs: DofMap, multiplier: Array | None, is_closed: Array, cell_owners: Array
    ) -> None:
        """`multiplier` is by inner face, `is_closed` by outer face, and `cell_owners` by the mesh's cell."""
        self.dofs = dofs
        openness = 1.0 if multiplier is None else np.minimum(multiplier, 1)
        inner = Faces.of(mesh, dofs, np.arange(mesh.num_inner_faces), openness)
        closed = Faces.of(mesh, dofs, mesh.num_inner_faces + np.flatnonzero(is_closed))
        self.neighbourhoods = _neighbourhoods(inner, closed, dofs.size)
        self.inner = inner[np.flatnonzero((inner.cells < dofs.num_cells).any(axis=0))]
        outer = np.flatnonzero(mesh.outer_cells < mesh.num_owned)
        self.outer = Faces.of(mesh, dofs, mesh.num_inner_faces + outer)
        self.outward = mesh.outward[outer]
        self.volumes = mesh.volumes(mesh.owned)

        # Each rank owns its own half of a face between two ranks.
        self._cut = np.flatnonzero((self.inner.cells >= dofs.num_cells).any(axis=0))
        own, other = np.sort(self.inner.cells[:, self._cut], axis=0)
        natural = dofs.arrange(mesh.natural().astype(np.int64))
        repeat = _repeats(own * dofs.size + other, self.inner.areas[self._cut])
        keys = [row_hashes(natural[first], natural[second], repeat) for first, second in ((own, other), (other, own))]
        owners = dofs.arrange(cell_owners)[other]
        self._halves = Halo(dofs.halo.comm, len(own), 0, np.concatenate(keys).view(np.int64), owners)

    @property
    def dimension(self) -> int:
        return len(self.inner.normals)

    def gradient_matrices(self, is_wet: Array) -> list[sparse.csr_matrix]:
        """Return the matrices of the gradients' components, which leave out dry cells."""
        if is_wet.all():
            return self._whole_gradients
        around = self.neighbourhoods.among(is_wet, np.arange(len(is_wet)))
        return [around.matrix(axis) for axis in range(self.dimension)]

    @cached_property
    def _whole_gradients(self) -> list[sparse.csr_matrix]:
        return [self.neighbourhoods.matrix(axis) for axis in range(self.dimension)]

    def receive(self, values: Array, is_incoming: Array) -> None:
        """Give each marked face between two ranks the other rank's values, which are (n, faces). Collective."""
        if self.dofs.halo.comm.size > 1:
            halves = np.tile(values[:, self._cut].T, (2, 1)).copy()
            self._halves.update(halves)
            is_taken = is_incoming[self._cut]
            values[:, self._cut[is_taken]] = halves[len(self._cut) :][is_taken].T

    def velocities(self, flux: Array) -> Array:
        """Return the cells' Darcy velocities, as (dimension, unknowns), given the flux by face. Collective."""
        velocities = self.moments(flux)
        velocities[:, self.dofs.cells] /= self.volumes
        for component in velocities:
            self.dofs.halo.update(component)
        return velocities

    def moments(self, flux: Array) -> Array:
        """Return each owned cell's sum of outflow times arm, as (dimension, unknowns), given the flux by face."""
        cells = np.concatenate([*self.inner.cells, self.outer.cells[0]])
        through = flux[self.inner.numbers]
        outflow = np.concatenate([through, -through, self.outward * flux[self.outer.numbers]])
        arms = np.hstack([*self.inner.arms, np.where(self.outward > 0, *self.outer.arms)])
        return np.array([sum_by(cells, arm * outflow, self.dofs.size) for arm in arms])

    def interpolate(self, values: Array, is_wet: Array, cells: Array, offsets: Array) -> Array:
        """Return values at offsets (cells, dimension) from some cells' centres, within their wet neighbours' range."""
        if not len(cells):
            return np.empty(0)
        around = self.neighbourhoods[cells].among(is_wet, cells)
        at_members = values[around.members]
        linear = values[cells] + (around.gradients(at_members) * offsets.T).sum(axis=0) * is_wet[cells]
        return linear.clip(*around.ranges(at_members))


def _neighbourhoods(faces: Faces, closed: Faces, size: int) -> Neighbourhoods:
    """Each face weighs its area over the square of the distance between its cells. A closed one is a mirror."""
    faces = faces[np.flatnonzero(faces.areas > 0)]
    dimension = len(faces.normals)
    cell = faces.cells.ravel()
    apart = faces.arms[0] - faces.arms[1]
    apart = np.concatenate([apart, -apart], axis=1)
    weighted = apart * divide(np.tile(faces.areas, 2), (apart**2).sum(axis=0))
    moments = np.array([[sum_by(cell, a * b, size) for a in apart] for b in weighted]).transpose(2, 0, 1)
    mirrors = [[sum_by(closed.cells[0], closed.areas * a * b, size) for a in closed.normals] for b in closed.normals]
    moments += np.transpose(mirrors, (2, 0, 1))
    # Along a direction in which a cell has no neighbour, its gradient is zero.
    trace = np.trace(moments, axis1=1, axis2=2)
    inverse = np.linalg.inv(moments + np.where(trace > 0, 1e-11 * trace, 1)[:, None, None] * np.eye(dimension))
    weights = np.array([sum(inverse[cell, a, b] * weighted[b] for b in range(dimension)) for a in range(dimension)])
    own = [-sum_by(cell, weight, size) for weight in weights]
    cell = np.append(np.arange(size), cell)
    order = np.argsort(cell, kind="stable")
    members = np.append(np.arange(size), faces.cells[::-1])[order]
    return Neighbourhoods(np.append(0, np.cumsum(np.bincount(cell))), members, np.hstack([own, weights])[:, order])


def _repeats(keys: Array, tiebreak: Array) -> Array:
    """Return how many items with the same key come before each one."""
    order = np.lexsort((tiebreak, keys))
    repeats = np.empty(len(keys), np.int64)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats
