"""Reads a results folder. Needs neither MPI nor PETSc."""

from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array, sum_by
from parev.errors import CaseError
from parev.grid.cells import Cells
from parev.grid.corner_shapes import place_points
from parev.grid.prisms import Prisms
from parev.notebook import first_few, summary_html
from parev.output.drawdown import initial_index
from parev.output.folder import Folder
from parev.output.hdf5 import read_json
from parev.output.named_fields import CAPTURE, CONCENTRATION, TIME_OF_FLIGHT, TRAVEL_TIME, named_fields
from parev.output.snapshot import Snapshot
from parev.output.stored_grid import StoredGrid, read_faults
from parev.output.stored_pressure import StoredPressure
from parev.output.tables import parse_table, split_by
from parev.pictures.scene import Scene
from parev.results.shown_fields import plot_field
from parev.terminal import counted

_PORE_FACTORS = ("porosity", "net_to_gross", "pore_volume_multiplier")


@dataclass(frozen=True)
class Faces:
    cells: Array  # (faces, 2): the cell on the low side and on the high side; -1 outside
    centers: Array
    areas: Array
    axis: Array  # of the grid; -1 for an explicit connection, which has no area
    normals: Array  # (faces, dimension), from low to high
    transmissibility: Array | None  # None in results of the first release


class Results:
    """The results of a run, finished or not, in the case's units. Each part is read when it is first asked for.

    It shows the folder as it was when this object was made. A part that another run has replaced raises CaseError.
    Arrays over cells hold the active ones: by block, and within a block with x fastest, then y, then z.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self._folder = Folder(Path(folder).absolute())
        self._snapshot = Snapshot(self._folder)
        self.summary: dict[str, Any] = self._snapshot.summary
        if not self.summary:
            raise CaseError(f"{folder}: holds no results (no readable summary.json); give the folder that a run wrote")

    def __repr__(self) -> str:
        return f"<parev.Results {self._folder.path}: {self.summary['status']} at time {self.summary['time']:g}>"

    def _repr_html_(self) -> str:
        summary = self.summary
        rows = {
            "folder": self._folder.path,
            "status": f"{summary['status']} at time {summary['time']:g}, after {counted(summary['steps'], 'step')}",
            "units": summary["units"],
            "cells": f"{summary['cells']:,}",
            "stored times": first_few(f"{time:g}" for time in self.times),
            **{key: first_few(getattr(self, key)) for key in ("wells", "probes", "solutes")},
            "mass balance error": f"{summary['mass_balance_error']:.1e}",
        }
        return summary_html(summary["title"] or self._folder.path.name, rows)

    @cached_property
    def times(self) -> Array:
        """The times at which fields are stored."""
        times = []
        for path in self._snapshot.fields:
            with self._snapshot.open(path) as file:
                times.append(file.attrs["time"])
        return np.array(times, float)

    @cached_property
    def centers(self) -> Array:
        """The mean of each cell's corners, or a prism's centre, as (cells, dimension)."""
        return self._grid.centers()

    @cached_property
    def widths(self) -> Array:
        """The distances between each cell's opposite faces, as (cells, dimension)."""
        return self._grid.widths()

    @cached_property
    def volumes(self) -> Array:
        return self._grid.volumes()

    @cached_property
    def corners(self) -> Array:
        """In 3-D (cells, 2, 2, 2, 3): by low or high side along each of the grid's axes, and then by coordinate."""
        return self._grid.corners()

    @cached_property
    def pore_volumes(self) -> Array:
        """At the rock's reference pressure, in the unit of `volumes`."""
        if "porosity" not in self.rock:
            raise CaseError(f"{self._folder.path}: has no pore volumes, since its case gives no rock.porosity")
        factors = [self.rock[name] for name in _PORE_FACTORS if name in self.rock]
        return self.volumes * np.prod(factors, axis=0)

    @cached_property
    def source_cells(self) -> Array:
        """The imported or unrefined cell that each cell is or lies in, from 0: i + nx*(j + ny*k), or MODFLOW's node."""
        with self._snapshot.open(self._folder.geometry) as file:
            if "source_cells" in file:
                return file["source_cells"][()]
        base = self._grid.geometry.base
        if not self._grid.has_base:
            cure = "run the case again"
            raise CaseError(f"{self._folder.path}: has no source_cells, since an older parev wrote it; {cure}")
        if len(base.blocks) > 1:
            raise CaseError(
                f"{self._folder.path}: has no source_cells, since its case has {len(base.blocks)} blocks and no"
                " imported grid; use `blocks` and `centers` to tell its cells apart"
            )
        return base.locate(self._cells.centers())

    def on_source(self, values: Any) -> Array:
        """The means by volume of an array over the cells, in all source cells; NaN in inactive ones.

        Parts whose value is NaN, such as the head of a cell that has dried, are left out of the mean.
        """
        source_cells = self.source_cells
        values = self._over_cells(values)
        with self._snapshot.open(self._folder.geometry) as file:
            count = file["num_source_cells"][()] if "source_cells" in file else self._grid.geometry.base.cell_count
        known = ~np.isnan(values)
        cells = source_cells[known]
        with np.errstate(invalid="ignore"):
            return sum_by(cells, (self.volumes * values)[known], count) / sum_by(cells, self.volumes[known], count)

    @cached_property
    def blocks(self) -> Array:
        """The index of each cell's [[block]]."""
        return self._cells.grid.parents[self._cells.block]

    @cached_property
    def rock(self) -> dict[str, Array]:
        """Each cell's rock as it was used, after upscaling: "porosity", "permeability_x" and so on."""
        with self._snapshot.open(self._folder.geometry) as file:
            return {name: values[()] for name, values in file["rock"].items()}

    @cached_property
    def faces(self) -> Faces:
        if not self._folder.faces.exists():
            raise CaseError(f"{self._folder.path}: holds no faces; run the case with output.flux = true")
        with self._snapshot.open(self._folder.faces) as file:
            stored: dict[str, Any] = {"transmissibility": None} | {
                field.name: file[field.name][()] for field in fields(Faces) if field.name in file
            }
        if "normals" not in stored:
            stored["normals"] = np.eye(stored["centers"].shape[1])[stored["axis"]]
        if isinstance(self._grid.geometry, Prisms):
            is_placed = self._grid.is_placed()[stored["cells"].max(axis=1)]
            stored["centers"][~is_placed, :2] = np.nan
        return Faces(**stored)

    @cached_property
    def wells(self) -> dict[str, dict[str, Array]]:
        return split_by(self._snapshot.table("wells"), "well")

    @cached_property
    def probes(self) -> dict[str, dict[str, Array]]:
        return split_by(self._snapshot.table("probes"), "probe")

    @cached_property
    def budget(self) -> dict[str, Array]:
        return self._snapshot.table("budget")

    @cached_property
    def steps(self) -> dict[str, Array]:
        """The iterations and the cut steps so far, at the end of each step."""
        return self._snapshot.table("steps")

    @cached_property
    def solutes(self) -> dict[str, dict[str, Array]]:
        """Each solute's budget."""
        return split_by(self._snapshot.table("solutes"), "solute")

    @cached_property
    def allocation(self) -> dict[str, Array]:
        """What flows from where to where, in the results of `parev trace`."""
        self._require_trace()
        return self._snapshot.table("allocation")

    @cached_property
    def residuals(self) -> dict[str, Array]:
        """Each reading and what the run gives for it, in the results of `parev fit`."""
        if "fit" not in self.summary:
            raise CaseError(f"{self._folder.path}: was not written by parev fit; run that on the case")
        path = self._folder.table("residuals")
        return parse_table(path, path.read_bytes() if path.exists() else b"")

    def pressure(self, index: int = -1) -> Array:
        """In each cell, at the stored time with this index."""
        return self._stored("pressure", index)

    def head(self, index: int = -1) -> Array:
        """The same as `pressure`, which is the head in the linear model."""
        return self.pressure(index)

    def drawdown(self, index: int = -1) -> Array:
        """The initial head or pressure less that at the stored time with this index.

        It counts from time 0, or from the end of a steady period with which the run begins, and is 0 until then.
        """
        if self._description["scheme"] == "steady":
            cure = "subtract its heads from those of a run without the wells"
            raise CaseError(f"{self._folder.path}: is a steady run, which has no drawdown; {cure}")
        if (initial := initial_index(self._description, self.times)) is None:
            time = self._description.get("drawdown_from", 0)
            cure = "run the case with output.fields = true" + ", and with that time in output.times" * bool(time)
            raise CaseError(f"{self._folder.path}: holds no fields at time {time:g}, and so no drawdown; {cure}")
        pressure = self.pressure(index)
        return self.pressure(min(initial, index % len(self.times))) - pressure

    def saturation(self, index: int = -1) -> Array:
        """The share of each cell's thickness that is below the water table: 0 if it is dry, and 1 if it is full."""
        with self._open_fields(index) as file:
            return file["saturation"][()] if "saturation" in file else np.ones(len(self._natural))

    def velocity(self, index: int = -1) -> Array:
        """The mean Darcy velocity in each cell, or in its part below the water table, as (cells, dimension)."""
        upwards = 1 if self._description.get("z_up") else -1
        return (self._stored("velocity", index) * [1, 1, upwards])[:, : self._cells.grid.dimension]

    def concentration(self, solute: str, index: int = -1) -> Array:
        """Of a solute in each cell, at the stored time with this index."""
        if (values := self._named(CONCENTRATION.format(solute), index)) is None:
            names = ", ".join(self.summary.get("solutes", ()))
            cure = f"use {names}" if names else "add a [[solute]] to the case"
            raise CaseError(f"{self._folder.path}: has no solute '{solute}'; {cure}")
        return values

    def time_of_flight(self, direction: str = "forward", name: str | None = None) -> Array:
        """The mean time since each cell's water entered ("forward"), or until it leaves ("backward").

        With the name of a well or a boundary, it is that of the water which enters or leaves there. It is infinite
        where there is no such water. This needs the results of `parev trace`.
        """
        self._require_trace(name, direction)
        values = self._named(TIME_OF_FLIGHT.format(direction) if name is None else TRAVEL_TIME[direction].format(name))
        return np.full(len(self._natural), np.inf) if values is None else values

    def capture(self, name: str, direction: str | None = None) -> Array:
        """The share of each cell's water that ends in a well or a boundary, or that came from one that only injects.

        For a boundary that does both, "forward" gives what came from it. This needs the results of `parev trace`.
        """
        self._require_trace(name, direction or "forward")
        stored = (
            self._named(CAPTURE[way].format(name)) for way in ([direction] if direction else ["backward", "forward"])
        )
        return next((values for values in stored if values is not None), np.zeros(len(self._natural)))

    def flux(self, index: int = -1) -> Array:
        """Through each of `faces`, as volume per time from its low side to its high side."""
        flux = self._stored("flux", index)
        with self._snapshot.open(self._folder.faces) as file:
            if index % len(self.times) < file.attrs.get("first_index", 0) or len(file["areas"]) != len(flux):
                raise CaseError(
                    f"{self._folder.path}: the flux at time {self.times[index]:g} lies on other faces, since a restart"
                    " has moved a boundary's window; ask for a later time, or run the case again with --overwrite"
                )
        return flux

    def cells_at(self, points: Any) -> Array:
        """The index of the cell that holds each point; -1 outside the active cells."""
        return self._grid.find(place_points(self._grid.geometry, self._cells.grid, self._as_points(points)))

    def pressure_at(self, points: Any, index: int = -1) -> Array:
        """The pressure at any points, found as a probe's is; NaN outside the active cells."""
        points = self._as_points(points)
        velocity = self.velocity(index)
        with self._open_fields(index) as file:
            # The first release stored neither of these.
            change = file["velocity_change"][()] if "velocity_change" in file else np.zeros_like(velocity)
            bounds = file.attrs.get("potential_range")
        stored = StoredPressure(
            self._grid,
            self._description,
            self.rock,
            self.pressure(index),
            velocity,
            change,
            bounds,
            self.saturation(index),
        )
        return stored.at(points)

    def plot(self, field: Any = "pressure", index: int = -1, ax: Any = None, **options: Any) -> Any:
        """Draws "pressure", "head", "drawdown", "saturation", "concentration:NAME", a name from `rock`, or any array.

        The fields of a trace, a fit or an adaptation have their names in ParaView, such as "sensitivity".

        In 3-D, one of `x=`, `y=` and `z=` chooses a plane, or one of `i=`, `j=` and `layer=` a row or a layer of the
        unrefined grid, from 1. Other options go to matplotlib (`cmap`, `vmin`, ...). Returns the matplotlib axes.
        """
        if hasattr(field, "add_collection"):
            ax = field
            field = "pressure"
        if hasattr(index, "add_collection"):
            ax = index
            index = -1
        return plot_field(self, field, index, ax, options)

    def to_xarray(self) -> Any:
        """The fields over (time, cell) and the rock over (cell), as an `xarray.Dataset`. It reads all stored times."""
        from parev.results.dataset import to_dataset

        return to_dataset(self)

    @cached_property
    def _scene(self) -> Scene:
        with self._snapshot.open(self._folder.geometry) as file:
            faults = read_faults(file)
        with self._snapshot.open(self._folder.layout) as file:
            stresses = {key: marks[()] > 0 for key, marks in file.get("stresses", {}).items()}
        return Scene(self._cells, self._grid.geometry, faults, self._description, stresses)

    @cached_property
    def _description(self) -> dict[str, Any]:
        with self._snapshot.open(self._folder.layout) as file:
            return read_json(file, "description")

    @cached_property
    def _grid(self) -> StoredGrid:
        with self._snapshot.open(self._folder.geometry) as file:
            return StoredGrid.read(file)

    @property
    def _natural(self) -> Array:
        return self._grid.natural

    @property
    def _cells(self) -> Cells:
        return self._grid.cells

    def _open_fields(self, index: int) -> Any:
        if not -len(self.times) <= index < len(self.times):
            raise IndexError(f"there is no stored time {index}: {self._folder.path} holds {len(self.times)}")
        return self._snapshot.open(self._folder.fields(index % len(self.times)))

    def _stored(self, name: str, index: int) -> Array:
        with self._open_fields(index) as file:
            if name not in file:
                raise CaseError(
                    f"{self._folder.path}: holds no {name} at that time; run the case with output.flux = true"
                )
            return file[name][()]

    def _named(self, name: str, index: int = -1) -> Array | None:
        with self._open_fields(index) as file:
            dataset = named_fields(file).get(name)
            return file[dataset][()] if dataset else None

    def _require_trace(self, name: str | None = None, direction: str = "forward") -> None:
        if "traced" not in self.summary:
            raise CaseError(f"{self._folder.path}: was not written by parev trace; run that on the case")
        if name not in (None, *self.summary["traced"]):
            raise CaseError(f"there is no well or boundary '{name}'; use {', '.join(self.summary['traced'][:40])}")
        if direction not in CAPTURE:
            raise CaseError(f'there is no direction {direction!r}; use "forward" or "backward"')

    def _over_cells(self, values: Any) -> Array:
        values = np.asarray(values)
        if values.shape != self._natural.shape:
            raise CaseError(
                f"the array has shape {values.shape}, but there are {len(self._natural)} cells; give one value each"
            )
        return values

    def _as_points(self, points: Any) -> Array:
        points = np.array(points, float, ndmin=1)
        dimension = self._cells.grid.dimension
        if points.shape[-1] != dimension and (dimension > 1 or points.ndim > 1):
            raise CaseError(f"the points have shape {points.shape}; give them as (points, {dimension})")
        return points.reshape(-1, dimension)
