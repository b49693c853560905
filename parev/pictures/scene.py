"""What is drawn: the active cells, with the faults, wells, probes and barriers among them, in the case's units."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parev.arrays import Array, positions_in
from parev.case.units import Units, model_units
from parev.grid.boxes import hull
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints, batches
from parev.grid.geometry import Geometry
from parev.grid.prisms import Prisms
from parev.grid.sides import FaultSides
from parev.pictures.text import plain

SLICES = ("i", "j", "layer")  # what counts the unrefined cells along each grid axis
HEADS = ("pressure", "head", "drawdown")  # the fields that a dry cell does not have
_KINDS = {
    **dict.fromkeys(HEADS, "pressure"),
    **dict.fromkeys(("top", "bottom", "wetting_threshold", "cell_width"), "length"),
    **dict.fromkeys(("forward_time_of_flight", "backward_time_of_flight", "time_of_flight"), "time"),
    "permeability": "permeability",
    "conductivity": "length/time",
    "specific_storage": "1/length",
}


@dataclass(frozen=True)
class Scene:
    cells: Cells  # in natural order
    geometry: Geometry
    faults: FaultSides
    description: dict[str, Any]
    stresses: dict[str, Array] = field(default_factory=dict)  # by a table's key, whether it acts in each cell

    @property
    def is_linear(self) -> bool:
        """Whether the model is the linear one, whose unknown is head."""
        return bool(self.description["linear"])

    @property
    def is_z_up(self) -> bool:
        return bool(self.description.get("z_up"))

    @property
    def vertical(self) -> str:
        """The name of the third coordinate."""
        return "elevation" if self.is_z_up else "depth"

    @property
    def units(self) -> Units:
        return model_units(self.description["units"], self.is_linear)

    @cached_property
    def wells(self) -> list[tuple[str, Array]]:
        """The name and the segments (n, 2, dimension) of each well that has any."""
        return [(well["name"], np.array(well["segments"])) for well in self.description["wells"] if well["segments"]]

    @cached_property
    def probes(self) -> list[tuple[str, Array]]:
        """The name and the place of each probe."""
        return [(probe["name"], np.array(probe["at"])) for probe in self.description["probes"]]

    @cached_property
    def barriers(self) -> list[Array]:
        """The lower and upper corner of each barrier that is a rectangle."""
        return [np.array(ends) for ends in self.description["barriers"]]

    def label(self, name: str, kind: str | None = None) -> str:
        """Return a quantity's name with its unit, for an axis."""
        if name.startswith(("concentration:", "multiplier:")):
            return plain(name.replace(":", " of ", 1))
        unit = self.unit(name, kind).replace("m3", "m³").replace("m2", "m²").replace("ft3", "ft³") or "–"
        name = (name.replace("pressure", "head") if self.is_linear else name).replace("_", " ")
        return f"{name} [{unit}]" if name else ""

    def unit(self, name: str, kind: str | None = None) -> str:
        """Return a field's unit, or "" if it has none."""
        kind = kind or self.kind(name)
        return self.units.label(kind) if kind else ""

    def kind(self, name: str) -> str | None:
        """Return the kind of quantity that a field is, or None if it has no unit."""
        return _KINDS.get(name.partition(":")[0], _KINDS.get(name.partition("_")[0]))

    def bounds(self) -> Array:
        """Return a box around the blocks or, on corner points, around the active cells, as (2, dimension)."""
        if not isinstance(self.geometry, CornerPoints):
            return self.geometry.bounds
        parts = (self.geometry.corners(self.cells[part]).reshape(-1, 8, 3) for part in batches(len(self.cells)))
        return hull(np.array([hull(corners) for corners in parts]))

    def slice_index(self, axis: int, count: int) -> int:
        """Return the interval along a grid axis of the row or layer after `count` others. It is its own inverse.

        Layers count from the top, although with z up a block's third axis runs from its bottom.
        """
        is_reversed = axis == 2 and self.is_z_up and not isinstance(self.geometry, Prisms)
        return len(self.geometry.base.axes[2].lines) - 2 - count if is_reversed else count

    def slice_name(self, axis: int, index: int) -> str:
        """Return the title of the row or the layer in an interval along a grid axis."""
        number = self.slice_index(axis, index) + 1
        return f"layer {number}" if axis == 2 else f"{SLICES[axis]} = {number}"

    def find(self, coordinates: Array) -> Array:
        """Return the index of the cell at each point in grid coordinates, or -1."""
        return positions_in(self.cells.natural(), self.cells.grid.locate(coordinates))

    def central_feature(self, middle: Array) -> Array:
        """Return the segments of the well nearest to a point.

        Without wells, return such a pumped cell, or else such a probe or the point itself, as a null segment.
        """
        idle = set(self.description.get("idle_wells", []))  # these count only if no well flows
        places = [segments for name, segments in self.wells if name not in idle] or [path for _, path in self.wells]
        if not places and len(pumped := np.flatnonzero(self.stresses.get("pumping", []))):
            centers = self.geometry.centers(self.cells[pumped])
            return np.tile(centers[np.linalg.norm(centers - middle, axis=1).argmin()], (1, 2, 1))
        places = places or [np.array([[at, at]]) for at in [at for _, at in self.probes] or [middle]]
        return min(places, key=lambda segments: float(np.linalg.norm(segments[-1].mean(axis=0) - middle)))
