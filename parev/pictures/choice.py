"""Picks the view that the options of a plot ask for."""

from numbers import Integral
from typing import Any

from parev.errors import CaseError
from parev.grid.block import AXES
from parev.grid.corner_points import CornerPoints
from parev.grid.prisms import Prisms
from parev.pictures.box_views import BoxViews
from parev.pictures.corner_views import CornerViews
from parev.pictures.prism_views import PrismViews
from parev.pictures.scene import SLICES, Scene
from parev.pictures.view import View, Views

VIEW_OPTIONS = (*AXES, *SLICES)


def views_of(scene: Scene) -> Views:
    """Return the views for the scene's kind of geometry."""
    if isinstance(scene.geometry, Prisms):
        return PrismViews(scene, scene.geometry)
    return CornerViews(scene, scene.geometry) if isinstance(scene.geometry, CornerPoints) else BoxViews(scene)


def chosen_view(scene: Scene, options: dict[str, Any]) -> View | None:
    """Return the view that one of `VIEW_OPTIONS` names, or else the map through the focus. A 1-D grid has none."""
    dimension = scene.cells.grid.dimension
    if len(options) > (dimension == 3):
        raise CaseError(
            "give one of x=, y= and z= to choose a plane of a 3-D grid, or one of i=, j= and layer= to choose a row or"
            " a layer, and none for other grids"
        )
    views = views_of(scene)
    if not options:
        return views.through_focus(2) if dimension > 1 else None
    ((key, value),) = options.items()
    if key in SLICES:
        axis = SLICES.index(key)
        if axis < 2 and isinstance(scene.geometry, Prisms):
            raise CaseError(f"{key}=: a MODFLOW model's cells are not kept in rows; choose a section with x= or y=")
        lines = scene.geometry.base.axes[axis].lines
        if not isinstance(value, Integral) or not 1 <= int(value) < len(lines):
            raise CaseError(f"{key}={value!r} is not in the grid; give a whole number from 1 to {len(lines) - 1}")
        index = scene.slice_index(axis, int(value) - 1)
        return views.at_level(axis, lines[index : index + 2].mean(), scene.slice_name(axis, index))
    try:
        position = float(value)
    except (TypeError, ValueError):
        raise CaseError(f"{key}={value!r} is no position; give a number in {scene.units.label('length')}") from None
    return views.cut(AXES.index(key), position)
