"""What is drawn: the active cells, with the wells, probes and barriers among them, in the case's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.units import Units, model_units
from parev.grid.cells import Cells

_KINDS = {"pressure": "pressure", "permeability": "permeability", "conductivity": "length/time", "specific": "1/length"}


@dataclass(frozen=True)
class Scene:
    cells: Cells
    description: dict[str, Any]

    @property
    def is_linear(self) -> bool:
        """Whether the model is the linear one, whose unknown is head."""
        return bool(self.description["linear"])

    @property
    def units(self) -> Units:
        return model_units(self.description["units"], self.is_linear)

    def label(self, name: str, kind: str | None = None) -> str:
        """Return a quantity's name with its unit, for an axis."""
        kind = kind or _KINDS.get(name.partition("_")[0])
        name = (name.replace("pressure", "head") if self.is_linear else name).replace("_", " ")
        unit = self.units.label(kind).replace("m3", "m³").replace("m2", "m²").replace("ft3", "ft³") if kind else "–"
        return f"{name} [{unit}]" if name else ""

    def focus(self) -> Array:
        """Return the cell centre that maps and sections pass through, with shape (dimension,).

        It is at the most central well, or else the most central probe, or else the middle of the cells.
        """
        centers = self.cells.centers()
        middle = centers.mean(axis=0)
        places = [np.mean(well["segments"][-1], axis=0) for well in self.description["wells"]]
        places = places or [np.array(probe["at"]) for probe in self.description["probes"]] or [middle]
        wanted = min(places, key=lambda place: float(np.linalg.norm(place - middle)))
        # Shifted slightly, so that a point on an edge finds the cell that it belongs to.
        distance = np.abs((centers - wanted) / self.cells.widths() - 1e-6).max(axis=1)
        return centers[distance.argmin()]
