"""Writes the geometry once, and the fields at each stored time. All in natural order and in the case's units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from parev.arrays import Array, index_type, sum_by
from parev.build.overview import description, rock_properties
from parev.discretization.balance import Flows
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.output.folder import Folder
from parev.output.hdf5 import Slab, write_file
from parev.output.xdmf import corners, lattice_points, to_viewer
from parev.parallel.natural_order import NaturalOrder
from parev.stepping.state import State
from parev.stepping.system import System


def slab(order: NaturalOrder, values: Callable[[], Array], kind: Any = float, *tail: int) -> Slab:
    return Slab((order.total, *tail), kind, order.start, lambda: order.to_slab(values()))


class FieldWriter:
    """All methods are collective."""

    def __init__(self, system: System, folder: Folder, order: NaturalOrder) -> None:
        self._system, self._domain, self._folder, self._order = system, system.domain, folder, order
        self._case, self._comm, mesh = self._domain.case, self._domain.comm, self._domain.mesh
        self._length = self._case.units.scale("length")
        if self._case.output.flux:
            self._faces = mesh.own_faces()
            homes, centers = mesh.cells[mesh.home_cells()[self._faces]].natural(), mesh.face_centers(self._faces)
            self._face_order = NaturalOrder(self._comm, homes, mesh.face_axes()[self._faces], *centers.T[::-1])

    def write_geometry(self) -> None:
        grid, order, own = self._case.grid, self._order, self._domain.own_cells
        natural, point_count = order.to_slab(own.natural()), int((grid.shapes + 1).prod(axis=1).sum())
        first, last = (point_count * (self._comm.rank + n) // self._comm.size for n in (0, 1))
        items: dict[str, Any] = {
            "blocks/cells": grid.shapes,
            "blocks/parent": grid.parents,
            **{f"blocks/edges_{name}": axis.low / self._length for name, axis in zip(AXES, grid.axes)},
            "natural": Slab((order.total,), np.int64, order.start, lambda: natural),
            "block": slab(order, lambda: grid.parents[own.block], np.int32),
            "points": Slab((point_count, 3), float, first, lambda: lattice_points(grid, first, last) / self._length),
            "corners": Slab(
                (order.total, 2**grid.dimension),
                index_type(point_count),
                order.start,
                lambda: corners(Cells.numbered(grid, natural)),
            ),
        }
        for name, (values, kind) in rock_properties(self._domain).items():
            items[f"rock/{name}"] = slab(order, partial(np.divide, values, self._case.units.scale(kind)))
        cross_section = grid.cross_section / self._length ** (3 - grid.dimension)
        write_file(self._comm, self._folder.geometry, {"cross_section": cross_section}, items)

    def write_layout(self) -> None:
        """What a restart may change: the title, the wells and the probes."""
        case, paths = self._case, [path / self._length for path in self._domain.wells.paths]
        ends = np.concatenate([np.empty((0, 2, case.grid.dimension)), *paths]).reshape(-1, case.grid.dimension)
        items = {
            "description": description(self._domain),
            "well_points": to_viewer(ends),
            "well_lines": np.arange(len(ends), dtype=np.int32).reshape(-1, 2),
            "well": np.repeat(np.arange(len(paths), dtype=np.int32), [len(path) for path in paths]),
        }
        write_file(self._comm, self._folder.layout, {}, items)

    def write_faces(self) -> None:
        mesh, order, faces = self._domain.mesh, self._face_order, self._faces
        position = np.zeros(self._domain.nodes.count, np.int64)
        position[: mesh.own_cells] = self._order.from_slab(self._order.start + np.arange(self._order.count))
        self._domain.halo.update(position)
        position = np.append(position[self._domain.nodes.of_point[: len(mesh.cells)]], -1)
        items = {
            "cells": slab(
                order, lambda: np.stack([position[side[faces]] for side in mesh.face_cells()], 1), np.int64, 2
            ),
            "centers": slab(order, lambda: mesh.face_centers(faces) / self._length, float, self._case.grid.dimension),
            "areas": slab(order, lambda: mesh.face_areas()[faces] / self._length**2),
            "axis": slab(order, lambda: mesh.face_axes()[faces], np.int8),
        }
        write_file(self._comm, self._folder.faces, {}, items)

    def write_fields(self, index: int, state: State, flows: Flows) -> None:
        units, cells = self._case.units, self._domain.nodes.cells
        rest, unknown = self._system.rest[:cells], state.unknown[:cells]
        items = {
            "pressure": slab(self._order, lambda: rest.pressure(unknown) / units.scale("pressure")),
            "velocity": slab(
                self._order, lambda: self._velocity(flows, rest.density * rest.compression(unknown)), float, 3
            ),
            "rank": slab(self._order, lambda: np.full(cells, self._comm.rank, np.int32), np.int32),
        }
        if self._case.output.flux:
            rate = units.scale("volume/time") * self._case.volume_factor
            items["flux"] = slab(self._face_order, lambda: flows.flux[self._faces] / rate)
        write_file(self._comm, self._folder.fields(index), {"time": units.as_written(state.time, "time")}, items)

    def _velocity(self, flows: Flows, density: Array) -> Array:
        """The mean Darcy velocity in each own cell, in the viewer's frame."""
        own, links, axes = self._domain.own_cells, self._domain.links, self._domain.mesh.face_axes()
        velocity, axes = np.zeros((len(own), 3)), np.append(axes, axes[links.extra_faces])
        # Links come in a few long runs of one axis.
        bounds = np.flatnonzero(np.diff(axes, prepend=np.int8(-1), append=np.int8(-1)))
        for run in map(slice, bounds, bounds[1:]):
            for end in (links.low, links.high):
                velocity[:, axes[run.start]] += sum_by(end[run], flows.flux[run], len(own))[: len(own)]
        density *= 2 * self._case.units.scale("length/time") * own.volumes()
        for axis, sign in zip(range(self._case.grid.dimension), (1, 1, -1)):
            velocity[:, axis] *= sign * own.width(axis) / density
        return velocity
