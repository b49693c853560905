"""The XDMF index that ParaView opens, and the mesh as points and cell connectivity. Nothing here is collective."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from parev.arrays import Array, index_type
from parev.grid.cells import Cells
from parev.grid.grid import Grid
from parev.output.drawdown import initial_index
from parev.output.files import write_whole
from parev.output.folder import Folder
from parev.output.hdf5 import open_file, read_json
from parev.output.named_fields import named_fields

_TOPOLOGIES = {
    2: 'TopologyType="Polyline" NodesPerElement="2"',
    4: 'TopologyType="Quadrilateral"',
    8: 'TopologyType="Hexahedron"',
}
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
# The deeper side comes first, so that a hexahedron keeps a positive volume when depth is converted to elevation.
CORNERS: dict[int, Sequence[tuple[int, ...]]] = {
    1: [(0,), (1,)],
    2: _SQUARE,
    3: [(*corner, k) for k in (1, 0) for corner in _SQUARE],
}


def to_viewer(vectors: Array, is_z_up: bool) -> Array:
    """Convert vectors of shape (n, dimension) to shape (n, 3), with the third component upwards."""
    converted = np.zeros((len(vectors), 3))
    converted[:, : vectors.shape[1]] = vectors
    if not is_z_up:
        converted[:, 2] = 0.0 - converted[:, 2]
    return converted


def _first_points(grid: Grid) -> Array:
    return np.append(0, np.cumsum((grid.shapes + 1).prod(axis=1)))


def lattice_points(grid: Grid, first: int, last: int, is_z_up: bool) -> Array:
    """Return the grid points numbered from `first` up to `last`, shape (last - first, 3), in metres with z upwards.

    Points are numbered block by block, with x varying fastest.
    """
    starts = _first_points(grid)
    points = np.empty((last - first, grid.dimension))
    block = np.repeat(np.arange(len(grid.blocks), dtype=np.int32), np.diff(starts.clip(first, last)))
    remainder = np.arange(first, last) - starts[block]
    for a, axis in enumerate(grid.axes):
        remainder, index = np.divmod(remainder, grid.shapes[block, a] + 1)
        points[:, a] = axis.low[index + grid.first_interval[block, a]]
    return to_viewer(points, is_z_up)


def corners(cells: Cells) -> Array:
    """Return the numbers of each cell's corner points (see `lattice_points`), shape (cells, 2**dimension)."""
    grid = cells.grid
    starts = _first_points(cells.grid)
    kind = index_type(int(starts[-1]))
    strides = np.cumprod(np.c_[np.ones(len(grid.blocks), int), grid.shapes[:, :-1] + 1], axis=1)
    lowest = (starts[:-1] - (grid.first_interval * strides).sum(axis=1))[cells.block]
    for axis in range(grid.dimension):
        lowest += cells.intervals[axis] * strides[cells.block, axis]
    return lowest.astype(kind)[:, None] + (strides @ np.array(CORNERS[grid.dimension]).T).astype(kind)[cells.block]


def _item(file: str, name: str, shape: Sequence[int], kind: np.dtype) -> str:
    number = f'NumberType="{"Float" if kind.kind == "f" else "Int"}" Precision="{kind.itemsize}"'
    return f'<DataItem Dimensions="{" ".join(map(str, shape))}" {number} Format="HDF">{file}:/{name}</DataItem>'


def _attribute(name: str, item: str, vector: bool = False) -> str:
    return (
        f'<Attribute Name="{name}" Center="Cell" AttributeType="{"Vector" if vector else "Scalar"}">{item}</Attribute>'
    )


def _mesh(file: str, points: Any, cells: Any, constants: Sequence[Any]) -> list[str]:
    def item(dataset: Any) -> str:
        return _item(file, dataset.name[1:], dataset.shape, dataset.dtype)

    count, per_cell = cells.shape
    return [
        f'<Topology {_TOPOLOGIES[per_cell]} NumberOfElements="{count}">{item(cells)}</Topology>',
        f'<Geometry GeometryType="XYZ">{item(points)}</Geometry>',
        *(_attribute(dataset.name.rpartition("/")[2], item(dataset)) for dataset in constants),
    ]


def write_xdmf(folder: Folder, times: Sequence[float]) -> None:
    """Write results.xdmf, which refers to the HDF5 files. `times` are the stored times, in the case's units."""
    with open_file(folder.geometry) as file:
        group = "pieces/" if "pieces" in file else ""
        constants = [file[group + name] for name in ("block", "cell", "is_placed") if group + name in file]
        constants += [values for name, values in file[group + "rock"].items() if name != "saturation"]
        cells = _mesh(folder.geometry.name, file["points"], file["corners"], constants)
        count = len(file["corners"])
        version = file.attrs["format_version"]
        faults = []
        if sides := file.get("faults"):
            faults = _mesh(folder.geometry.name, sides["points"], sides["corners"], [sides["fault"]])
    with open_file(folder.layout) as file:
        description = read_json(file, "description")
        is_linear = description["linear"]
        initial = initial_index(description, times)
        for name, marks in file.get(group + "stresses", {}).items():
            cells.append(_attribute(name, _item(folder.layout.name, marks.name[1:], marks.shape, marks.dtype)))
        wells = (
            _mesh(folder.layout.name, file["well_points"], file["well_lines"], [file["well"]])
            if len(file["well"])
            else []
        )

    def field(index: int, name: str, kind: Any = float, *tail: int) -> str:
        path = folder.fields(index).relative_to(folder.path).as_posix()
        return _item(path, group + name, [count, *tail], np.dtype(kind))

    others = {name: part for name, part in (("wells", wells), ("faults", faults)) if part}
    lines = ['<?xml version="1.0" encoding="utf-8"?>', '<Xdmf Version="2.0">', "<Domain>"]
    lines += [f'<Information Name="format_version" Value="{version}"/>']
    if times:
        # Every time shows the cells that were limited by the last one, since older files may not say.
        with open_file(folder.fields(len(times) - 1)) as file:
            has_saturation = "saturation" in file
            named = named_fields(file)
            if "limited" in file:
                cells.append(_attribute("limited", field(len(times) - 1, "limited", file["limited"].dtype)))
        lines += ['<Grid Name="results" GridType="Collection" CollectionType="Temporal">']
        for index, time in enumerate(times):
            pressure = field(index, "pressure")
            varying = [_attribute("head", pressure)] if is_linear else []
            varying += [
                _attribute("pressure", pressure),
                _attribute("velocity", field(index, "velocity", float, 3), vector=True),
                _attribute("rank", field(index, "rank", np.int32)),
            ]
            varying += [_attribute(escape(name), field(index, dataset)) for name, dataset in named.items()]
            if has_saturation:
                varying.append(_attribute("saturation", field(index, "saturation")))
            # The reader cannot subtract single values.
            if is_linear and initial is not None and initial < len(times) - 1 and count > 1:
                earlier = field(min(initial, index), "pressure")
                varying.append(_attribute("drawdown", _difference(earlier, pressure, count)))
            lines += _model([*cells, *varying], others, [f'<Time Value="{time!r}"/>'])
        lines += ["</Grid>"]
    else:  # An empty time series would crash ParaView, so the mesh and the rock stand alone.
        lines += _model(cells, others, [])
    write_whole(folder.xdmf, "\n".join([*lines, "</Domain>", "</Xdmf>", ""]))


def _difference(first: str, second: str, count: int) -> str:
    return f'<DataItem ItemType="Function" Function="$0 - $1" Dimensions="{count}">{first}{second}</DataItem>'


def _model(cells: list[str], others: dict[str, list[str]], time: list[str]) -> list[str]:
    """Return the grid of the cells, or a collection of it and the other parts."""
    if not others:
        return ['<Grid Name="cells">', *time, *cells, "</Grid>"]
    lines = ['<Grid Name="model" GridType="Collection" CollectionType="Spatial">', *time]
    for name, part in {"cells": cells, **others}.items():
        lines += [f'<Grid Name="{name}">', *part, "</Grid>"]
    return [*lines, "</Grid>"]
