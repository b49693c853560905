"""Whole figures of fields."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from parev.arrays import Array
from parev.grid.cells import Cells
from parev.grid.grid import Grid
from parev.pictures.maps import Plane, add_colour_bar, colour_scale, draw_profile, planes_through
from parev.pictures.scene import Scene
from parev.pictures.text import plain

_CLOSE_UP_FROM = 60  # how many of its widths across the grid a cell must be before it gets a close-up
_ROW_INCHES = 3.7


class Panels:
    """Draws fields through the scene's focus, one row of pictures each."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._window = None
        self.planes: list[Plane] = []
        if scene.cells.grid.dimension > 1:
            focus = scene.focus()
            self.planes = planes_through(scene, focus)
            self._window = _close_up(scene, focus)

    def figure(self, fields: Mapping[str, Array], title: str = "") -> Figure:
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


def _extent(grid: Grid) -> float:
    return float((grid.upper.max(axis=0) - grid.lower.min(axis=0))[:2].max())


def _is_tiny(window: Array, grid: Grid) -> bool:
    return bool(window[1, 0] - window[0, 0] < 0.1 * _extent(grid))


def _close_up(scene: Scene, focus: Array) -> Array | None:
    """The corners of a square around the focus, if its cells are refined and too small to see in the whole map."""
    grid = scene.cells.grid
    width = Cells.numbered(grid, grid.locate(focus[None])).widths()[0, :2].max()
    if _extent(grid) < 3 * _CLOSE_UP_FROM * width or scene.cells.width(0).max() < 2 * width:
        return None
    probes = [np.abs(np.subtract(probe["at"], focus))[:2].max() for probe in scene.description["probes"]]
    reach = max([_CLOSE_UP_FROM / 2 * width, *(1.25 * d for d in probes if d < 0.04 * _extent(grid))])
    return np.array([focus[:2] - reach, focus[:2] + reach])


def main_rock(rock: Mapping[str, Array]) -> dict[str, Array]:
    """The permeability along x, and the storage if it varies."""
    storage = {name: rock[name] for name in ("porosity", "specific_storage") if name in rock}
    varying = {name: values for name, values in storage.items() if np.ptp(values) > 1e-9 * values.max()}
    return {name: values for name, values in rock.items() if name.endswith("_x")} | varying
