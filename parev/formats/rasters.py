"""Reads rasters that know their own place on the map: ESRI ASCII grids and GeoTIFF."""

import io
import logging
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.text import open_binary, open_text

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEADER = ("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value")
_EDGE = 1e-6  # of a pixel: a point this near an edge is on it
_PIXEL_SCALE = 33550
_TIE_POINT = 33922
_TRANSFORMATION = 34264
_GEO_KEYS = 34735
_NO_DATA = 42113
_RASTER_TYPE = 1025  # a key, whose value 2 says that coordinates are those of the pixels' centres


@dataclass(frozen=True, eq=False)
class Raster:
    path: Path
    values: Array  # (rows, columns), with NaN for no data
    corner: Array  # (2,): x and y of the first pixel's outer corner
    steps: Array  # (2, 2): the vectors from one column to the next, and from one row to the next

    def sample(self, points: Array, is_bilinear: bool) -> Array:
        """Return the values at points (n, 2), with NaN outside the raster and in pixels without data.

        Bilinear values lie between the centres of the pixels that have data, and are level beyond the outermost.
        """
        last = np.array(self.values.shape[::-1]) - 1
        position = (points - self.corner) @ np.linalg.inv(self.steps)
        is_inside = ((position >= -_EDGE) & (position <= last + 1 + _EDGE)).all(axis=1)
        position = np.where(is_inside[:, None], position, 0)
        values = np.full(len(points), np.nan)
        # A point on an edge has data if any pixel that it touches has.
        for nudge in ([1, 1], [-1, 1], [1, -1], [-1, -1]):
            left = np.flatnonzero(is_inside & np.isnan(values))
            column, row = np.floor(position[left] + _EDGE * np.array(nudge)).clip(0, last).astype(int).T
            values[left] = self.values[row, column]
        if is_bilinear:
            has_data = np.isfinite(values)
            values[has_data] = self._between((position[has_data] - 0.5).clip(0, last), last)
        return values

    def _between(self, position: Array, last: Array) -> Array:
        first = position.astype(int)
        total = np.zeros(len(position))
        weights = np.zeros(len(position))
        for offset in ([0, 0], [0, 1], [1, 0], [1, 1]):
            column, row = np.minimum(first + offset, last).T
            pixel = self.values[row, column]
            weight = np.where(offset, position - first, 1 - position + first).prod(axis=1) * np.isfinite(pixel)
            total += weight * np.where(weight > 0, pixel, 0)
            weights += weight
        return total / weights


def is_raster(path: Path) -> bool:
    """Return whether a file starts as a TIFF or an ESRI ASCII grid does."""
    with open_binary(path) as file:
        start = file.read(64)
    words = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").lower().split()
    return start.startswith(_TIFF_MARKS) or (bool(words) and words[0].decode("latin-1") in _HEADER[:7])


def read_raster(path: Path) -> Raster:
    """Return a raster in the file's own coordinates. Raise CaseError, with the cure, if it cannot be read."""
    status = path.stat()
    return _read(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _read(path: Path, *version: int) -> Raster:
    with open_binary(path) as file:
        is_tiff = file.read(4) in _TIFF_MARKS
    return _read_tiff(path) if is_tiff else _read_ascii(path)


def _read_ascii(path: Path) -> Raster:
    header: dict[str, float] = {}
    rows: list[Array] = []
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            words = line.split()
            try:
                if words and words[0].lower() in _HEADER and not rows:
                    header[words[0].lower()] = float(" ".join(words[1:]))
                elif words:
                    rows.append(np.array(words, float))
            except ValueError as error:
                word = str(error).rpartition(": ")[2][:40]
                raise CaseError(f"{path}:{number}: {word} is not a number; write one, with a decimal point") from None
    size = np.array([header.get(key, header.get("cellsize", np.nan)) for key in ("dx", "dy")])
    centers = np.array([header.get(f"{axis}llcenter", np.nan) for axis in "xy"])
    lower = np.array([header.get(f"{axis}llcorner", edge) for axis, edge in zip("xy", centers - size / 2)])
    counts = np.array([header.get(key, np.nan) for key in ("nrows", "ncols")])
    if not (np.isfinite([size, lower, counts]).all() and (size > 0).all() and (counts >= 1).all()):
        raise CaseError(f"{path}: its header is not whole; give ncols, nrows, xllcorner, yllcorner and cellsize")
    values = np.concatenate([[], *rows])
    if len(values) != counts.prod() or (counts % 1).any():
        raise CaseError(
            f"{path}: has {len(values):,} values for {counts[0]:g} rows of {counts[1]:g}; correct nrows and ncols, or"
            " export the file again if it is cut off"
        )
    values[values == header.get("nodata_value", -9999)] = np.nan
    corner = lower + [0, counts[0] * size[1]]
    return Raster(path, values.reshape(counts.astype(int)), corner, np.diag(size * [1, -1]))


def _read_tiff(path: Path) -> Raster:
    try:
        import tifffile
    except ImportError:
        cure = 'install it with pip install "parev[geotiff]", or export the raster as an ESRI ASCII grid'
        raise CaseError(f"{path}: GeoTIFF needs the package tifffile; {cure}") from None
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with open_binary(path) as file:
        content = file.read()
    try:
        with tifffile.TiffFile(io.BytesIO(content)) as tiff:
            page = tiff.pages.first
            tags = {tag.code: tag.value for tag in page.tags.values()}
            stored = _pixels(page, content)
    except Exception as error:  # each decoder has errors of its own
        cure = "export it again, with DEFLATE or no compression"
        raise CaseError(f"{path}: cannot be read as GeoTIFF ({error}); {cure}") from None
    if stored.ndim != 2 or stored.dtype.kind not in "biuf":
        raise CaseError(f"{path}: must have one band of numbers; export the band that you want")
    values = stored.astype(float)
    if no_data := str(tags.get(_NO_DATA, "")).strip("\0 "):
        with np.errstate(over="ignore"):
            values[values == np.array(float(no_data), stored.dtype if stored.dtype.kind == "f" else float)] = np.nan
    return Raster(path, values, *_tiff_position(path, tags))


def _pixels(page: Any, content: bytes) -> Array:
    try:
        return page.asarray()
    except (ValueError, ImportError):
        # By itself, tifffile lacks LZW and the floating-point predictor, which GIS programs often write.
        from PIL import Image

        if page.samplesperpixel != 1 or page.dtype.name not in ("float32", "uint8", "int16", "uint16", "int32"):
            raise
        return np.asarray(Image.open(io.BytesIO(content)))


def _tiff_position(path: Path, tags: dict[int, Any]) -> tuple[Array, Array]:
    """Return a GeoTIFF's `corner` and `steps`."""
    if _TRANSFORMATION in tags:
        matrix = np.reshape(tags[_TRANSFORMATION], (4, 4))
        steps = matrix[:2, :2].T
        corner = matrix[:2, 3]
    elif _PIXEL_SCALE in tags and _TIE_POINT in tags:
        tie = np.ravel(tags[_TIE_POINT])
        steps = np.diag(np.array(tags[_PIXEL_SCALE][:2]) * [1, -1])
        corner = tie[3:5] - tie[:2] @ steps
    else:
        steps = np.zeros((2, 2))
    if not np.linalg.det(steps):
        raise CaseError(f"{path}: does not say where it lies on the map; export it as a GeoTIFF")
    keys = np.reshape(tags.get(_GEO_KEYS, ()), (-1, 4))
    is_by_centers = ((keys[:, 0] == _RASTER_TYPE) & (keys[:, 3] == 2)).any()
    return corner - is_by_centers * steps.sum(axis=0) / 2, steps
