"""GeoJSON with the contours of the last head or pressure, and the capture zones of a trace."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure

from parev.arrays import Array, divide, sum_by
from parev.errors import CaseError
from parev.pictures.choice import chosen_view
from parev.pictures.contours import triangles_between
from parev.pictures.footprints import footprints
from parev.pictures.maps import wet_only
from parev.results import Results
from parev.results.shown_fields import saturation_to_draw

_CONTOURS = 15
_SLIVER = 1e-6  # of a cell's width: a gap between cells that is only rounding


def geojson_file(results: Results, cells: Array, epsg: int | None) -> bytes:
    """Zones cover the plan of all `cells`. If those are in several layers, the contours are of the report's map."""
    scene = results._scene
    if not (view := chosen_view(scene, {})) or not results._grid.is_placed().all():
        raise CaseError(f"{results._folder.path}: has no map, since its cells lack x or y; export it as .nc")
    contoured = view.cells if len(cells) == len(scene.cells) else cells
    features = [*_contours(results, contoured), *_zones(results, cells)]
    if not features and np.isnan(_wet_values(results)[contoured]).all():
        raise CaseError(f"{results._folder.path}: the layer to contour is dry; choose a lower one with --layer")
    collection: dict[str, Any] = {"type": "FeatureCollection", "features": features}
    if epsg:
        collection["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{epsg}"}}
    return json.dumps(collection).encode()


def _feature(shape: Any, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": properties}


def _wet_values(results: Results) -> Array:
    """Return the last heads or pressures. A dry part of a cell that is split in depth has the mean of the wet ones."""
    values = wet_only(results.pressure(), "head", saturation_to_draw(results))
    if (is_wet := np.isfinite(values)).all():
        return values
    cells = results._scene.cells
    parents = results._scene.geometry.base.locate(cells.centers())
    stack = np.unique(np.c_[parents, *cells.intervals[:2]], axis=0, return_inverse=True)[1].ravel()
    sums, counts = (sum_by(stack[is_wet], own[is_wet], len(values))[stack] for own in (values, 1.0 * is_wet))
    return np.where(is_wet, values, np.where(counts > 0, divide(sums, counts), np.nan))


def _contours(results: Results, cells: Array) -> Iterator[dict[str, Any]]:
    scene = results._scene
    name = "head" if scene.is_linear else "pressure"
    values = _wet_values(results)
    cells = cells[np.isfinite(values[cells])]
    mesh = triangles_between(footprints(scene, cells), most=None) if len(cells) else None
    if mesh is None or np.ptp(values[cells]) <= 1e-12 * np.abs(values[cells]).max():
        return
    contours = Figure().subplots().tricontour(mesh, values[cells], _CONTOURS)
    for level, lines in zip(contours.levels, contours.allsegs):
        if lines := [line for line in lines if len(line) > 1]:
            about = {name: float(f"{level:.12g}"), "unit": scene.unit(name), "time": float(results.times[-1])}
            yield _feature(shapely.MultiLineString(lines), kind="contour", **about)


def _zones(results: Results, cells: Array) -> Iterator[dict[str, Any]]:
    """A zone has the cells of which at least half of the water ends in a well or a boundary."""
    for name in results.summary.get("traced", ()):
        if len(own := cells[results.capture(name, "backward")[cells] >= 0.5]):
            polygons = shapely.make_valid(shapely.polygons(np.unique(footprints(results._scene, own), axis=0)))
            gap = _SLIVER * np.sqrt(shapely.area(polygons).max())
            zone = shapely.union_all(shapely.buffer(polygons, gap, join_style="mitre")).buffer(-gap, join_style="mitre")
            yield _feature(zone, kind="capture zone", name=name)
