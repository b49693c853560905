"""Chooses the format, and writes its files."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from parev.errors import CaseError
from parev.export.eclipse import eclipse_files
from parev.export.geojson import geojson_file
from parev.export.heads import head_files
from parev.export.ugrid import netcdf_file
from parev.output.files import write_whole
from parev.pictures.choice import chosen_view
from parev.results import Results

_WHOLE: dict[str, Callable[..., dict[Path, bytes]]] = {".hds": head_files, ".egrid": eclipse_files}
_ON_MAP: dict[str, Callable[..., bytes]] = {".nc": netcdf_file, ".geojson": geojson_file}


def export_results(
    folder: Path, path: Path, layer: int | None = None, crs: str | None = None, overwrite: bool = False
) -> list[Path]:
    """Write a run's results in the format that a path's extension names. Return the paths of all files written."""
    suffix = path.suffix.lower()
    if suffix not in _WHOLE | _ON_MAP:
        raise CaseError(f"{path}: parev writes no such format; end the name with .nc, .hds, .EGRID or .geojson")
    if crs and not re.fullmatch(r"EPSG:\d+", crs, re.IGNORECASE):
        raise CaseError(f"--crs {crs}: write the coordinate system's number, as in EPSG:28992")
    results = Results(folder)
    if not len(results.times):
        raise CaseError(f"{folder}: holds no fields; run the case with output.fields = true")
    if suffix in _WHOLE:
        if layer or crs:
            raise CaseError(f"{path}: holds all layers and no coordinate system; remove --layer and --crs")
        files = _WHOLE[suffix](results, path)
    else:
        if layer and results._scene.cells.grid.dimension < 3:
            raise CaseError(f"{folder}: has no layers; remove --layer")
        view = chosen_view(results._scene, {"layer": layer}) if layer else None
        cells = view.cells if view else np.arange(len(results.volumes))
        files = {path: _ON_MAP[suffix](results, cells, int(crs[5:]) if crs else None)}
    if not path.parent.is_dir():
        raise CaseError(f"{path.parent}: is no folder; make it, or name a file elsewhere")
    for own in [own for own in files if own.exists() and not overwrite]:
        raise CaseError(f"{own}: exists; replace it with --overwrite, or choose another name")
    for own, content in files.items():
        write_whole(own, content)
    return list(files)
