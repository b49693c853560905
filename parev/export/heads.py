"""MODFLOW's binary head file, in double precision."""

import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.export.lattice import Lattice, in_water
from parev.results import Results
from parev.results.shown_fields import saturation_to_draw

_INACTIVE = 1e30
_DRY = -1e30


def head_files(results: Results, path: Path) -> dict[Path, bytes]:
    """Return one file for each flow model. The first has the path, and the others add their names to it."""
    description = results._scene.description
    if not results._scene.is_linear:
        raise CaseError(f"{results._folder.path}: has pressures and no heads; export it as .EGRID or .nc")
    on_nodes: Callable[[Array], Array] = results.on_source
    if "simulation" in description:
        # Earlier releases did not store the shapes.
        shapes = description.get("models") or {"": [len(on_nodes(results.volumes))]}
    else:
        lattice = Lattice(results, path.suffix)
        shapes = {"": lattice.shape[::-1]}

        def on_nodes(values: Array) -> Array:
            return lattice.means(values)[:, ::-1].ravel("F")

    is_active = np.isfinite(on_nodes(results.volumes))
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
    records: list[list[bytes]] = [[] for _ in shapes]
    for index in range(int(len(results.times) > 1 and results.times[0] == 0), len(results.times)):
        heads = in_water(on_nodes, results.head(index), saturation_to_draw(results, index))
        heads = np.where(is_active, np.nan_to_num(heads, nan=_DRY), _INACTIVE)
        stamp = _stamp(results, results.times[index])
        for own, shape, values in zip(records, shapes.values(), np.split(heads, ends)):
            # DISV has layers of one row, and DISU a single row.
            layers = values.reshape(shape if len(shape) == 3 else (-1, 1, shape[-1]))
            for n, layer in enumerate(layers, 1):
                own += [
                    stamp,
                    struct.pack("<16s3i", b"HEAD".ljust(16), *layer.shape[::-1], n),
                    layer.astype("<f8").tobytes(),
                ]
    paths = [path, *(path.with_suffix(f".{name.lower()}{path.suffix}") for name in list(shapes)[1:])]
    return {own: b"".join(parts) for own, parts in zip(paths, records)}


def _stamp(results: Results, time: float) -> bytes:
    """Return the step within the period, the period, and the times since its start and since that of the run."""
    ends = np.array([0.0, *results._scene.description.get("period_ends", [])])
    period = max(int(np.searchsorted(ends, time * (1 - 1e-9))), 1)
    steps = results.steps["time"]
    step = np.count_nonzero((steps > ends[period - 1] * (1 + 1e-9)) & (steps <= time * (1 + 1e-9)))
    return struct.pack("<2i2d", max(step, 1), period, time - ends[period - 1], time)
