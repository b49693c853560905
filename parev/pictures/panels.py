"""Figures that show fields in several views: a map, sections and a close-up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parev.arrays import Array
from parev.grid.prisms import Prisms
from parev.pictures.choice import views_of
from parev.pictures.groundwater import add_key
from parev.pictures.maps import add_colour_bar, colour_scale, draw_profile, draw_view, wet_only
from parev.pictures.scene import HEADS, Scene
from parev.pictures.text import plain
from parev.pictures.view import View, Views

_CLOSE_UP_CELLS = 60  # the least width of a close-up, in cells; the grid must be three times as wide to get one
_ROW_INCHES = 3.7


class Panels:
    """Draws fields on the views through the scene's focus, with one row of panels for each field."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._window = None
        self.views: list[View] = []
        dimension = scene.cells.grid.dimension
        if dimension > 1:
            views = views_of(scene)
            self.views = [views.through_focus(axis) for axis in ((2, 1, 0) if dimension == 3 else (2,))]
            self._window = _close_up(scene, views, self.views[0])

    def figure(self, fields: Mapping[str, Array], title: str = "", saturation: Array | None = None) -> Figure:
        """Return a figure of the fields, which map names to values of shape (cells,) in the case's units."""
        panels = self.views + self.views[:1] * (self._window is not None)
        columns = max(len(panels), 1)
        figure = Figure(
            (max(4.2 * columns + 1, 7), _ROW_INCHES * len(fields) + 0.3 * bool(title)), layout="constrained"
        )
        for axes, (name, values) in zip(figure.subplots(len(fields), columns, squeeze=False), fields.items()):
            values = wet_only(values, name, saturation)
            if not panels:
                draw_profile(self._scene, axes[0], values, name)
                continue
            scale = colour_scale(values[np.concatenate([view.cells for view in self.views])], name)
            colours = "viridis" if name in HEADS else "Greens" if self._scene.stresses else "YlOrBr"
            colours = "PuRd" if name.startswith("concentration:") else "plasma" if "flight" in name else colours
            colours = "RdBu_r" if name.startswith("multiplier:") else colours
            for ax, view in zip(axes, panels):
                drawn = draw_view(self._scene, view, ax, values, name, saturation, norm=scale, cmap=colours)
                ax.set_title(view.name, size=10)
            self._mark_sections(axes[0])
            if self._window is not None:
                self._zoom(axes[0], axes[-1], self._window)
            add_colour_bar(figure, drawn, axes, self._scene.label(name))
            if len(axes) > 1:
                axes[0].set_anchor("W")  # or the layout may leave no room for the map's label
        add_key(figure.axes, figure)
        if title:
            figure.suptitle(plain(title), size=11, wrap=True)
        return figure

    def _mark_sections(self, ax: Any) -> None:
        """Draw where the sections run on the map, with a square where each starts."""
        for view in self.views:
            if len(view.trace):
                ax.plot(*view.trace.T, ":", color="0.15", linewidth=0.9, marker="s", markevery=[0], ms=2.5)

    def _zoom(self, whole: Any, close: Any, window: Array) -> None:
        """Turn the second of two maps into the close-up. If that is tiny, only it names the probes."""
        view = self.views[0]
        close.set_title(", ".join(filter(None, [view.name, "close-up"])), size=10)
        close.set(xlim=window[:, 0], ylim=window[:, 1], aspect="equal")
        for artist in close.lines:
            artist.set_clip_on(True)
        if window[1, 0] - window[0, 0] < 0.1 * _extent(view):
            for label in whole.texts[len(view.features.wells) :][: len(view.features.probes)]:
                label.set_visible(False)


def _extent(view: View) -> float:
    return float(np.ptp(view.limits, axis=0).max())


def _close_up(scene: Scene, views: Views, the_map: View) -> Array | None:
    """Return the corners of a square around the focus, or None unless its cells are refined and too small to see."""
    focus = np.array([views.focus])
    width = views.plan_widths(focus).max()
    extent = _extent(the_map)
    is_refined = scene.cells.width(0).max() >= 2 * scene.cells[focus].widths()[0, :2].max()
    if isinstance(scene.geometry, Prisms):
        is_refined = np.sqrt(scene.geometry.plan.areas.max()) >= 2 * width
    if extent < 3 * _CLOSE_UP_CELLS * width or not is_refined:
        return None
    center = views.on_map(scene.geometry.centers(scene.cells[focus]))[0]
    probe_distances = [np.abs(at - center).max() for _, at in the_map.features.probes]
    half_width = max([_CLOSE_UP_CELLS / 2 * width, *(1.25 * d for d in probe_distances if d < 0.04 * extent)])
    return np.array([center - half_width, center + half_width])


def main_rock(rock: Mapping[str, Array]) -> dict[str, Array]:
    """Select the rock properties to draw: permeability or conductivity along x, and others where they vary."""
    storage = {
        name: rock[name] for name in ("porosity", "specific_storage", "specific_yield", "bottom") if name in rock
    }
    varying = {name: values for name, values in storage.items() if np.ptp(values) > 1e-9 * np.abs(values).max()}
    return {name: values for name, values in rock.items() if name.endswith("_x")} | varying
