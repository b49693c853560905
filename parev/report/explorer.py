"""The part of the report in which the reader chooses a field, a view and a time. `explorer.js` draws it with Plotly."""

import base64
import gzip
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import resources, util
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from parev.arrays import Array
from parev.errors import CaseError
from parev.grid.prisms import Prisms
from parev.pictures.choice import views_of
from parev.pictures.maps import colour_scale, wet_only
from parev.pictures.panels import Panels
from parev.pictures.scene import Scene
from parev.pictures.view import View
from parev.report import html
from parev.results import Results
from parev.results.shown_fields import constant_fields, fields_in_time, saturation_to_draw

_MOST_BYTES = 10_000_000  # compressed; as text they are a third more
_MOST_VALUES = 4_000_000
_MOST_TIMES = 24
_MOST_CONSTANTS = 16
_MOST_LAYERS = 100
_MOST_SECTIONS = 7  # across each axis
_OUTLINE_VALUES = 4  # what a cell's outline costs, in values
_LEVELS = 65534  # of a stored value; one more stands for none
_POSITIONS = 2**30  # across a view

_CONTROLS = """<div id="explorer-controls">
<label>Field <select id="explorer-field"></select></label>
<label>View <select id="explorer-view"></select></label>
<label>Time <input id="explorer-time" type="range" min="0" step="1"> <output id="explorer-when"></output></label>
</div>
<div id="explorer-plot"><noscript>This part needs JavaScript. The pictures below do not.</noscript></div>"""


def section(results: Results, panels: Panels) -> list[str]:
    """Return the controls, the data and the scripts. A large run gets fewer views and times."""
    scene = results._scene
    varying = fields_in_time(results, only_known=True) if len(results.times) else {}
    if not scene.is_linear:
        varying.pop("drawdown", None)
    constants = list(constant_fields(results).items())
    constants.sort(key=lambda item: bool((item[1] == item[1][0]).all()))
    most = _MOST_VALUES
    while most > 10_000:
        data = _Data(results, panels.views, varying, dict(constants[:_MOST_CONSTANTS]), most)
        if len(packed := data.packed()) <= _MOST_BYTES:
            text = "Drag to zoom, double-click to zoom out, and point at a cell to read its value."
            text += " Not all layers, times or fields are here; results.xdmf has them." * data.is_partial
            script = resources.files("parev.report").joinpath("explorer.js").read_text("utf-8")
            stored = _stored("library", _library()) + _stored("data", packed)
            return [html.paragraph(text), _CONTROLS, f"{stored}<script>\n{script}</script>"]
        most //= 4
    return [html.paragraph("Even one view has too many cells for this page. Open results.xdmf in ParaView.")]


def _stored(name: str, content: bytes) -> str:
    return f'<script type="application/gzip" id="explorer-{name}">{base64.b64encode(content).decode()}</script>\n'


@cache
def _library() -> bytes:
    """Return plotly.js, compressed. Its Python package is slow to import, and is not needed."""
    spec = util.find_spec("plotly")
    if not (spec and spec.origin):
        raise CaseError("the report needs the package plotly; install it")
    return gzip.compress((Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes(), 3, mtime=0)


def _spread(count: int, most: int) -> Array:
    """Return up to `most` of the numbers below `count`, with the last."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))


def _further_views(scene: Scene, room: float) -> Iterator[View]:
    """Yield layers, and then sections, that together have about `room` cells at most."""
    views = views_of(scene)
    base = scene.geometry.base
    for axis, share, most in ((2, 0.7, _MOST_LAYERS), (1, 0.15, _MOST_SECTIONS), (0, 0.15, _MOST_SECTIONS)):
        lines = base.axes[axis].lines
        is_cut = isinstance(scene.geometry, Prisms) and axis < 2
        count = int(np.sqrt(base.shapes[0, 0])) if is_cut else len(lines) - 1
        for n in _spread(count, min(most, int(share * room * count / len(scene.cells)))).tolist():
            with suppress(CaseError):  # it has no active cell
                if is_cut:
                    low, high = scene.geometry.bounds[:, axis]
                    yield views.cut(axis, low + (high - low) * (n + 0.501) / count)
                else:
                    index = scene.slice_index(axis, n)
                    yield views.at_level(axis, lines[index : index + 2].mean(), scene.slice_name(axis, index))


class _Data:
    """A description in JSON, and the arrays that it points to by their offsets."""

    def __init__(
        self,
        results: Results,
        first_views: list[View],
        varying: dict[str, Callable[[int], Array]],
        constants: dict[str, Array],
        most_values: int,
    ) -> None:
        self._results = results
        self._scene = scene = results._scene
        self._arrays = bytearray()
        in_first = sum(len(view.cells) for view in first_views) or len(scene.cells)
        frames = max(most_values // in_first - _OUTLINE_VALUES, 2)
        self._constants = dict(list(constants.items())[: max(frames // 3, 1)])
        self._varying = varying
        self._times = _spread(
            len(results.times), min(_MOST_TIMES, max((frames - len(self._constants)) // max(len(varying), 1), 1))
        )
        frames = len(self._times) * len(varying) + len(self._constants) + _OUTLINE_VALUES
        views = {view.name: view for view in first_views}
        self.is_partial = len(self._times) < len(results.times) or len(self._constants) < len(constants)
        if scene.cells.grid.dimension == 3:
            room = max(most_values / frames - in_first, 0)
            further = {view.name: view for view in _further_views(scene, room)}
            views = further | views
            self.is_partial |= 0.7 * room < len(scene.cells)
        self._first = first_views[0].name if first_views else ""
        self._views = list(views.values())
        self._cells = (
            np.concatenate([view.cells for view in self._views]) if views else np.argsort(scene.cells.center(0))
        )

    def packed(self) -> bytes:
        results, scene = self._results, self._scene
        saturation = cache(partial(saturation_to_draw, results))

        def wet(name: str, read: Callable[[int], Array], index: int) -> Array:
            return wet_only(read(index), name, saturation(index))

        fields = [
            self._field(name, map(partial(wet, name, read), self._times.tolist()))
            for name, read in self._varying.items()
        ]
        fields += [self._field(name, iter([values])) for name, values in self._constants.items()]
        description = {
            "times": [f"{time:.6g} {scene.units.label('time')}" for time in results.times[self._times]],
            "fields": fields,
            "views": [self._view(view) for view in self._views],
            "first": self._first,
            "count": len(self._cells),
        }
        if not self._views:
            centers = scene.cells.center(0)[self._cells]
            description["line"] = {"label": scene.label("x", "length"), "x": self._add(centers.astype("<f8"))}
        text = json.dumps(description).encode()
        text += b" " * (-len(text) % 8)
        return gzip.compress(len(text).to_bytes(8, "little") + text + self._arrays, 4, mtime=0)

    def _add(self, values: Array) -> int:
        self._arrays += bytes(-len(self._arrays) % 8)
        start = len(self._arrays)
        self._arrays += values.tobytes()
        return start

    def _field(self, name: str, frames: Iterator[Array]) -> dict[str, Any]:
        """Values are stored in steps between a frame's extremes, and as differences, which compress well."""
        listed = []
        is_logarithmic = False
        for values in (values[self._cells] for values in frames):
            is_logarithmic = name not in self._varying and isinstance(colour_scale(values, name), LogNorm)
            with np.errstate(all="ignore"):
                values = np.log10(values) if is_logarithmic else values
            is_known = np.isfinite(values)
            low, high = (values[is_known].min(), values[is_known].max()) if is_known.any() else (0.0, 0.0)
            levels = (
                np.where(is_known, (values - low) * (_LEVELS / (high - low or 1)), _LEVELS + 1).round().astype("<u2")
            )
            listed.append({"low": low, "high": high, "at": self._add(np.diff(levels, prepend=levels.dtype.type(0)))})
        return {"label": self._scene.label(name).replace("\\$", "$"), "logarithmic": is_logarithmic, "frames": listed}

    def _view(self, view: View) -> dict[str, Any]:
        polygons = view.polygons
        low, high = polygons.min(axis=(0, 1)), polygons.max(axis=(0, 1))
        unit = np.where(high > low, high - low, 1.0) / _POSITIONS
        positions = ((polygons - low) / unit).round().astype("<i4")
        features = view.features
        lines = [*features.barriers, *(() if features.faults is None else features.faults[:20_000])]
        return {
            "name": view.name,
            "count": len(polygons),
            "points": polygons.shape[1],
            "at": self._add(np.diff(positions, axis=0, prepend=np.zeros_like(positions[:1]))),
            "low": low.tolist(),
            "high": high.tolist(),
            "unit": unit.tolist(),
            "labels": view.labels,
            "is_map": view.is_map,
            "is_downwards": not (view.is_map or self._scene.is_z_up),
            "places": [(name, *own[0, 0].tolist()) for name, own in features.wells]
            + [(name, *at.tolist()) for name, at in features.probes],
            "wells": [line.tolist() for _, own in features.wells for line in own],
            "faults": [np.round(line, 3).tolist() for line in lines],
        }
