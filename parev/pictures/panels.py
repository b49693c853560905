"""Figures that show fields in several views: a map, sections and a close-up."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from parev.arrays import Array
from parev.grid.cells import Cells
from parev.grid.grid import Grid
from parev.pictures.maps import Plane, add_colour_bar, colour_scale, draw_profile, planes_through
from parev.pictures.scene import Scene
from parev.pictures.text import plain

_CLOSE_UP_CELLS = 60  # the least width of a close-up, in cells; the grid must be three times as wide to get one
_ROW_INCHES = 3.7


class Panels:
    """Draws fields on the planes through the scene's focus, with one row of panels for each field."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._window = None
        self.planes: list[Plane] = []
        if scene.cells.grid.dimension > 1:
            focus = scene.focus()
            self.planes = planes_through(scene, focus)
            self._window = _close_up(scene, focus)

    def figure(self, fields: Mapping[str, Array], title: str = "") -> Figure:
        """Return a figure of the fields, which map names to values of shape (cells,) in the case's units."""
        views = [(plane, False) for plane in self.planes] + [
            (plane, True) for plane in self.planes[:1] if self._window is not None
        ]
        columns = max(len(views), 1)
        figure = Figure(
            (max(4.2 * columns + 1, 7), _ROW_INCHES * len(fields) + 0.3 * bool(title)), layout="constrained"
        )
        for axes, (name, values) in zip(figure.subplots(len(fields), columns, squeeze=False), fields.items()):
            if not views:
                draw_profile(self._scene, axes[0], values, name)
                continue
            scale = colour_scale(values[np.concatenate([plane.cells for plane in self.planes])], name)
            for ax, (plane, close) in zip(axes, views):
                drawn = plane.draw(
                    ax, values[plane.cells], norm=scale, cmap="viridis" if name == "pressure" else "YlOrBr"
                )
                ax.set_title(", ".join(filter(None, [plane.name, "close-up" * close])), size=10)
                if close and self._window is not None:
                    ax.set(xlim=self._window[:, 0], ylim=self._window[:, 1], aspect="equal")
                    for artist in ax.lines:
                        artist.set_clip_on(True)
                elif (
                    self._window is not None
                    and plane is self.planes[0]
                    and _is_tiny(self._window, self._scene.cells.grid)
                ):
                    for label in ax.texts[len(self._scene.description["wells"]) :]:
                        label.set_visible(False)
            add_colour_bar(figure, drawn, axes, self._scene.label(name))
        if title:
            figure.suptitle(plain(title), size=11, wrap=True)
        return figure


def _horizontal_extent(grid: Grid) -> float:
    return float((grid.upper.max(axis=0) - grid.lower.min(axis=0))[:2].max())


def _is_tiny(window: Array, grid: Grid) -> bool:
    return bool(window[1, 0] - window[0, 0] < 0.1 * _horizontal_extent(grid))


def _close_up(scene: Scene, focus: Array) -> Array | None:
    """Return the corners of a square around the focus, or None unless its cells are refined and too small to see."""
    grid = scene.cells.grid
    width = Cells.numbered(grid, grid.locate(focus[None])).widths()[0, :2].max()
    if _horizontal_extent(grid) < 3 * _CLOSE_UP_CELLS * width or scene.cells.width(0).max() < 2 * width:
        return None
    probe_distances = [np.abs(np.subtract(probe["at"], focus))[:2].max() for probe in scene.description["probes"]]
    half_width = max(
        [_CLOSE_UP_CELLS / 2 * width, *(1.25 * d for d in probe_distances if d < 0.04 * _horizontal_extent(grid))]
    )
    return np.array([focus[:2] - half_width, focus[:2] + half_width])


def main_rock(rock: Mapping[str, Array]) -> dict[str, Array]:
    """Select the rock properties to draw: permeability or conductivity along x, and storage if it varies."""
    storage = {name: rock[name] for name in ("porosity", "specific_storage") if name in rock}
    varying = {name: values for name, values in storage.items() if np.ptp(values) > 1e-9 * values.max()}
    return {name: values for name, values in rock.items() if name.endswith("_x")} | varying
