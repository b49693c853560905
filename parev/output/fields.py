"""Writes the fields at each stored time, and the faces that fluxes belong to, in the case's units."""

import shutil
from collections.abc import Callable
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.build.domain import Domain
from parev.discretization.velocity import cell_velocity, in_saturated_part
from parev.flow.model import Flows, Model
from parev.output.files import partial_name, publish, writing
from parev.output.folder import Folder
from parev.output.formats import format_version
from parev.output.hdf5 import Slab, open_file, ordered_slab, write_file
from parev.output.named_fields import INDEX, dataset_names
from parev.output.prism_geometry import Pieces
from parev.parallel.natural_order import NaturalOrder
from parev.stepping.limiter import LIMITED
from parev.stepping.state import State

_NOT_SHOWN = ("flux", "velocity_change")  # by ParaView


class FieldWriter:
    """`order` sorts the owned cells. The constructor and the methods are collective."""

    def __init__(
        self, domain: Domain, model: Model, folder: Folder, order: NaturalOrder, pieces: Pieces | None
    ) -> None:
        self._domain = domain
        self._model = model
        self._folder = folder
        self._order = order
        self._pieces = pieces
        self._case = domain.case
        self._version = format_version(domain.case)
        if self._case.output.flux:
            mesh = domain.mesh
            self._faces = mesh.owned_faces()
            self._axes = mesh.face_axes()[self._faces]
            homes = mesh.natural(mesh.home_cells()[self._faces])
            self._face_order = NaturalOrder(domain.comm, homes, self._axes, *mesh.face_centers(self._faces).T[::-1])

    def write_faces(self, num_stored: int) -> None:
        """Make faces.h5 describe the fluxes of the stored times that follow the first `num_stored`.

        A restart that moves a boundary's window cuts the outer faces anew. The old faces then get another name.
        """
        comm = self._domain.comm
        folder = self._folder
        items = self._face_items()
        first_index = 0
        if comm.on_root(folder.faces.exists):
            old_first_index = comm.on_root(self._first_index_of_faces)
            has_same_faces = all(self._is_stored(name, items[name]) for name in ("centers", "areas"))
            if has_same_faces and old_first_index <= num_stored:
                return
            if old_first_index < num_stored:
                comm.on_root(lambda: self._keep_faces(old_first_index))
            first_index = num_stored
        write_file(comm, folder.faces, self._version, {"first_index": first_index}, items)

    def _first_index_of_faces(self) -> int:
        with open_file(self._folder.faces) as file:
            return int(file.attrs.get("first_index", 0))

    def _keep_faces(self, first_index: int) -> None:
        path = self._folder.earlier_faces(first_index)
        partial = partial_name(path)
        with writing(path):
            shutil.copyfile(self._folder.faces, partial)
            publish(partial, path)

    def _is_stored(self, name: str, slab: Slab) -> bool:
        """Return whether faces.h5 holds this array, up to rounding."""
        rows = slab.rows()
        with self._domain.comm.synchronize_errors(), open_file(self._folder.faces) as file:
            is_same = file[name].shape == slab.shape and np.allclose(
                file[name][slab.start : slab.start + len(rows)],
                rows,
                rtol=1e-11,
                atol=1e-11 * np.abs(rows).max(initial=0),
            )
        return not self._domain.comm.any(not is_same)

    def _face_items(self) -> dict[str, Slab]:
        """Return each face's cells, geometry and transmissibility."""
        mesh = self._domain.mesh
        dofs = self._domain.dofs
        faces = self._faces
        order = self._face_order
        units = self._case.units
        length = units.scale("length")
        unit = units.scale("volume/time/pressure") * (1 if self._case.is_linear else units.scale("viscosity"))
        position = np.zeros(dofs.size, np.int64)
        position[dofs.cells] = self._order.from_slab(self._order.start + np.arange(self._order.count))
        dofs.halo.update(position)
        position = np.append(position[dofs.of_point[: mesh.num_cells]], -1)

        def cells() -> Array:
            return np.stack([position[side[faces]] for side in mesh.face_cells()], axis=1)

        items = {
            "cells": ordered_slab(order, cells, np.int64, 2),
            "centers": ordered_slab(order, lambda: mesh.face_centers(faces) / length, float, mesh.dimension),
            "areas": ordered_slab(order, lambda: mesh.face_areas()[faces] / length**2),
            "axis": ordered_slab(order, lambda: self._axes, np.int8),
            "transmissibility": ordered_slab(order, lambda: self._domain.face_transmissibility()[faces] / unit),
        }
        if not self._case.geometry.is_boxes:
            items["normals"] = ordered_slab(order, lambda: mesh.face_normals(faces), float, 3)
        return items

    def write_fields(self, index: int, state: State, flows: Flows, named: dict[str, Callable[[], Array]]) -> None:
        """Write the file of one stored time, with the extensions' fields."""
        units = self._case.units
        comm = self._domain.comm
        order = self._order
        hydrostatic = self._model.hydrostatic[self._model.dofs.cells]
        x = state.unknowns[self._model.dofs.cells]
        flux = self._model.face_flux(flows)
        density = hydrostatic.density * hydrostatic.compression(x)
        dimension = self._domain.mesh.dimension
        aquifer = self._model.aquifer
        saturation = aquifer.saturation(state.unknowns) if aquifer and aquifer.water_table else None

        def pressure() -> Array:
            values = hydrostatic.pressure(x) / units.scale("pressure")
            return np.where(aquifer.is_removed(state.unknowns), np.nan, values) if aquifer else values

        def change() -> Array:
            return in_saturated_part(self._velocity_change(flux, density), saturation)

        items = {
            "pressure": ordered_slab(order, pressure),
            "velocity": ordered_slab(order, lambda: self._velocity(flux, density, saturation), float, 3),
            "velocity_change": ordered_slab(order, change, np.float32, dimension),
            "rank": ordered_slab(order, lambda: np.full(len(x), comm.rank, np.int32), np.int32),
        }
        if saturation is not None:
            items["saturation"] = ordered_slab(order, lambda: saturation)
        if self._case.output.flux:
            rate = units.scale("volume/time") * self._case.volume_factor
            items["flux"] = ordered_slab(self._face_order, lambda: flux[self._faces] / rate)
        attributes: dict[str, Any] = {"time": units.as_written(state.time, "time")}
        if (bounds := self._model.bounds_for_points(state.unknowns, flows.when)) is not None:
            attributes["potential_range"] = bounds / units.scale("pressure")
            items[LIMITED] = ordered_slab(order, lambda: state.fields.get(LIMITED, np.zeros(len(x))), np.int8)
        datasets = dataset_names(list(named))
        items |= {datasets[name]: ordered_slab(order, values) for name, values in named.items()}
        if self._pieces:
            items |= self._pieces.copies({name: slab for name, slab in items.items() if name not in _NOT_SHOWN})
        write_file(
            comm, self._folder.fields(index), self._version, attributes, items | ({INDEX: datasets} if named else {})
        )

    def _velocity(self, flux: Array, density: Array, saturation: Array | None) -> Array:
        """Return each owned cell's mean Darcy velocity, in the viewer's frame, whose z points up."""
        mesh = self._domain.mesh
        velocity = np.zeros((mesh.num_owned, 3))
        components = velocity[:, : mesh.dimension]
        for axis in range(mesh.dimension):
            components[:, axis] = cell_velocity(mesh, self._domain.connections, flux, axis)
            components[:, axis] *= 0.5 / self._case.units.scale("length/time") / density
        components[...] = mesh.in_space(in_saturated_part(components, saturation), mesh.owned)
        if not self._case.is_z_up:
            components[:, 2:] *= -1
        return velocity

    def _velocity_change(self, flux: Array, density: Array) -> Array:
        """Return the Darcy velocity on each owned cell's high sides less that on its low sides."""
        mesh = self._domain.mesh
        change = np.empty((mesh.num_owned, mesh.dimension), np.float32)
        for axis in range(mesh.dimension):
            in_si = cell_velocity(mesh, self._domain.connections, flux, axis, low_sign=-1) / density
            change[:, axis] = in_si / self._case.units.scale("length/time")
        return change
