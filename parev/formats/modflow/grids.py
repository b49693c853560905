"""One model's grid, from DIS, DISV or DISU. Its nodes are numbered column + columns*layer, from 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parev.arrays import Array, positions_in
from parev.formats.modflow.arrays import ArraySpec, GridArray, read_arrays
from parev.formats.modflow.blocks import Block, Package
from parev.formats.modflow.plan import (
    Placement,
    Polygons,
    no_polygons,
    polygon_edges,
    read_polygons,
    rectangles,
    twice_joined,
)
from parev.formats.modflow.tables import Table

_LENGTH_UNITS = ("UNKNOWN", "FEET", "METERS", "CENTIMETERS")
_FILL_GAP = "give a number, or set IDOMAIN to 0 there"


class Connections(NamedTuple):
    """Pairs of cells that DISU or an exchange lists, each array of shape (connections,).

    `ihc` is 0 for a vertical one, 1 for a level one, and 2 for one between staggered layers. The lengths run from each
    centre to the face. `width` is an area if `ihc` is 0. `angle` is that of the normal out of `first`, in degrees from
    the x axis, or NaN.
    """

    first: Array
    second: Array
    ihc: Array
    first_length: Array
    second_length: Array
    width: Array
    angle: Array


NO_CONNECTIONS = Connections(*(np.empty(0, kind) for kind in [np.int64] * 3 + [float] * 4))


@dataclass(eq=False)
class Grid:
    """A grid. `sizes` has the names and the ranges of the numbers that give a cell. Arrays have shape (nodes,)."""

    package: Package
    sizes: dict[str, int]
    polygons: Polygons
    top: Array
    bottom: Array
    idomain: Array
    connections: Connections = NO_CONNECTIONS

    @property
    def num_columns(self) -> int:
        """The number of cells in a layer."""
        return len(self.polygons.areas)

    @property
    def num_layers(self) -> int:
        """The number of layers, which is 1 for DISU."""
        return self.sizes.get("layer", 1)

    @cached_property
    def is_active(self) -> Array:
        """Whether each node takes part in the flow."""
        return self.idomain > 0

    @property
    def placement(self) -> Placement:
        """The grid's origin and rotation."""
        number = self.package.number
        return Placement((number("XORIGIN", 0.0), number("YORIGIN", 0.0)), number("ANGROT", 0.0))

    @property
    def length_unit(self) -> str | None:
        """The unit of length in lower case, if the file gives one."""
        option = self.package.options.get("LENGTH_UNITS")
        unit = option.choice(0, "LENGTH_UNITS", _LENGTH_UNITS) if option else "UNKNOWN"
        return None if unit == "UNKNOWN" else unit.lower()

    def spec(self, is_integer: bool = False) -> ArraySpec:
        """Return the shape of an array with a value for each node."""
        return ArraySpec(len(self.top), self.num_layers, is_integer, has_gaps=True)

    def read_arrays(self, block: Block, specs: dict[str, ArraySpec], *required: str) -> dict[str, GridArray]:
        """Return a block's arrays by node, which may be NaN in inactive cells."""
        arrays = read_arrays(block, specs, required)
        for array in arrays.values():
            self.check(array, np.isnan(array.values), _FILL_GAP)
        return arrays

    def describe(self, node: int) -> str:
        """Return a node as the user counts it, such as "layer 1, row 2, column 3"."""
        indices = np.unravel_index(node, tuple(self.sizes.values()))
        return ", ".join(f"{name} {index + 1}" for name, index in zip(self.sizes, indices))

    def check(self, array: GridArray, is_wrong: Array, cure: str) -> None:
        """Raise an error at the first active node whose value is wrong."""
        if (is_wrong := is_wrong & self.is_active).any():
            node = int(is_wrong.argmax())
            raise array.error(node, f"{array.line.key()} is {array.values[node]:g} in {self.describe(node)}; {cure}")

    def read_nodes(self, table: Table, column: int, may_be_inactive: bool = False) -> Array:
        """Return the nodes that a table gives from a column on, shape (rows,)."""
        nodes = np.zeros(len(table), np.int64)
        for place, (name, size) in enumerate(self.sizes.items()):
            nodes = nodes * size + table.integers(column + place, f"the {name}", 1, size) - 1
        if not may_be_inactive and (is_outside := ~self.is_active[nodes]).any():
            row = int(is_outside.argmax())
            raise table.error(row, f"{self.describe(nodes[row])} is inactive; remove this entry, or change IDOMAIN")
        return nodes

    def are_neighbours(self, first: Array, second: Array) -> Array:
        """Return whether pairs of active nodes share a face."""
        count = self.num_columns
        lower = np.minimum(first, second)
        higher = np.maximum(first, second)
        is_beside = positions_in(self._column_pairs, lower % count * count + higher % count) >= 0
        is_beside &= lower // count == higher // count
        stops = np.cumsum(self.idomain.reshape(-1, count) >= 0, axis=0).ravel()
        return is_beside | ((lower % count == higher % count) & (stops[higher] - stops[lower] == 1))

    @cached_property
    def _column_pairs(self) -> Array:
        pairs = self.connections if self.package.type == "DISU" else polygon_edges(self.polygons)
        return np.sort((pairs.first * self.num_columns + pairs.second)[pairs.second >= 0])


def _cell_count(package: Package, *sizes: int) -> int:
    if math.prod(sizes) >= 2**31:
        raise package.require("DIMENSIONS").header.error(
            "this is more cells than MODFLOW can number; correct the sizes"
        )
    return math.prod(sizes)


def _grid(package: Package, sizes: dict[str, int], polygons: Polygons, arrays: dict[str, GridArray]) -> Grid:
    bottom = arrays["BOT" if package.type == "DISU" else "BOTM"]
    top = np.concatenate([arrays["TOP"].values, bottom.values[: -len(polygons.areas)]])
    idomain = arrays["IDOMAIN"].values if "IDOMAIN" in arrays else np.ones(len(top), np.int64)
    grid = Grid(package, sizes, polygons, top, bottom.values, idomain)
    if not grid.is_active.any():
        raise arrays["IDOMAIN"].line.error("no cell is active; set IDOMAIN to 1 in the cells of the model")
    is_gap = np.isnan(top)
    grid.check(arrays["TOP"], is_gap & (np.arange(len(top)) < grid.num_columns), _FILL_GAP)
    grid.check(bottom, np.isnan(bottom.values), _FILL_GAP)
    grid.check(bottom, is_gap, "the layer above has no bottom there; give it one")
    if (is_inverted := (top <= bottom.values) & grid.is_active).any():
        cure = f"lower it below the cell's top, which is {top[is_inverted.argmax()]:g}, or set IDOMAIN to 0 or -1 there"
        grid.check(bottom, is_inverted, cure)
    return grid


def _layer_specs(package: Package, layers: int, columns: int) -> dict[str, ArraySpec]:
    nodes = ArraySpec(_cell_count(package, layers, columns), layers, has_gaps=True)
    return {"TOP": ArraySpec(columns, has_gaps=True), "BOTM": nodes, "IDOMAIN": nodes._replace(is_integer=True)}


def _read_dis(package: Package) -> Grid:
    package.check_blocks(("OPTIONS", "DIMENSIONS", "GRIDDATA"))
    size = package.dimensions("NLAY", "NROW", "NCOL")
    specs = {"DELR": ArraySpec(size["NCOL"]), "DELC": ArraySpec(size["NROW"])}
    specs |= _layer_specs(package, size["NLAY"], size["NROW"] * size["NCOL"])
    arrays = read_arrays(package.require("GRIDDATA"), specs, ("DELR", "DELC", "TOP", "BOTM"))
    for name in ("DELR", "DELC"):
        _check_positive(arrays[name], arrays[name].values <= 0)
    sizes = {"layer": size["NLAY"], "row": size["NROW"], "column": size["NCOL"]}
    return _grid(package, sizes, rectangles(arrays["DELR"].values, arrays["DELC"].values), arrays)


def _read_disv(package: Package) -> Grid:
    package.check_blocks(("OPTIONS", "DIMENSIONS", "GRIDDATA", "VERTICES", "CELL2D"))
    size = package.dimensions("NLAY", "NCPL", "NVERT")
    polygons = read_polygons(package, size["NCPL"], size["NVERT"])
    for first, second in twice_joined(polygons)[:1] + 1:
        package.folder.warnings.append(
            f"{package.require('CELL2D').header.location}: cells {first} and {second} share several edges, and as in "
            "MODFLOW water crosses only the first; remove the vertices between them"
        )
    arrays = read_arrays(
        package.require("GRIDDATA"), _layer_specs(package, size["NLAY"], size["NCPL"]), ("TOP", "BOTM")
    )
    return _grid(package, {"layer": size["NLAY"], "cell": size["NCPL"]}, polygons, arrays)


def _read_disu(package: Package) -> Grid:
    package.check_blocks(("OPTIONS", "DIMENSIONS", "GRIDDATA", "CONNECTIONDATA", "VERTICES", "CELL2D"))
    size = package.dimensions("NODES", "NJA", NVERT=0)
    count = size["NODES"]
    specs = {name: ArraySpec(count, 1, name == "IDOMAIN") for name in ("TOP", "BOT", "AREA", "IDOMAIN")}
    arrays = read_arrays(package.require("GRIDDATA"), specs, ("TOP", "BOT", "AREA"))
    polygons = no_polygons(arrays["AREA"].values)
    if size["NVERT"]:
        polygons = read_polygons(package, count, size["NVERT"])._replace(areas=polygons.areas)
    grid = _grid(package, {"node": count}, polygons, arrays)
    grid.check(arrays["AREA"], polygons.areas <= 0, "give a positive area")
    grid.connections = _read_connections(package, grid.is_active, size["NJA"])
    return grid


def _check_positive(array: GridArray, is_wrong: Array) -> None:
    if is_wrong.any():
        index = int(is_wrong.argmax())
        raise array.error(
            index, f"value {index + 1} of {array.line.key()} is {array.values[index]:g}; make it positive"
        )


def _read_connections(package: Package, is_active: Array, size: int) -> Connections:
    """Return the connections between active nodes, each from its lower number."""
    count = len(is_active)
    specs = {"IAC": ArraySpec(count, 1, True)}
    specs |= {name: ArraySpec(size, 1, name in ("JA", "IHC")) for name in ("JA", "IHC", "CL12", "HWVA", "ANGLDEGX")}
    arrays = read_arrays(package.require("CONNECTIONDATA"), specs, tuple(specs)[:-1])
    values = {name: array.values for name, array in arrays.items()}
    _check_positive(arrays["IAC"], values["IAC"] <= 0)
    if values["IAC"].sum() != size:
        raise arrays["IAC"].line.error(f"IAC adds up to {values['IAC'].sum()}, but NJA is {size}; make them agree")
    node = np.repeat(np.arange(count), values["IAC"])
    other = abs(values["JA"]) - 1
    is_own = np.diff(node, prepend=-1) > 0

    def check(name: str, is_wrong: Array, message: str) -> None:
        if is_wrong.any():
            place = int(is_wrong.argmax())
            raise arrays[name].error(place, f"{name} of node {node[place] + 1} is {values[name][place]:g}; {message}")

    check("JA", (other < 0) | (other >= count), f"give a node from 1 to {count}")
    check("JA", is_own != (other == node), "list each node's own number first, and only there, or correct IAC")
    keys = node * count + other
    order = np.argsort(keys, kind="stable")
    found = positions_in(keys[order], other * count + node)
    check("JA", found < 0, "that node does not list this one; list each connection from both sides")
    reverse = order[found]
    check("JA", reverse[reverse] != np.arange(size), "it is listed twice; remove one")
    is_open = ~is_own & is_active[node] & is_active[other]
    ihc = values["IHC"]
    check("IHC", is_open & ((ihc < 0) | (ihc > 2) | (ihc != ihc[reverse])), "give 0, 1 or 2, the same from both sides")
    check("CL12", is_open & (ihc > 0) & (values["CL12"] <= 0), "give a positive length")
    check("HWVA", is_open & (values["HWVA"] < 0), "give a positive width or area")
    kept = np.flatnonzero(is_open & (node < other))
    angle = np.where(ihc > 0, values.get("ANGLDEGX", np.nan), np.nan)[kept]
    lengths = values["CL12"]
    return Connections(
        node[kept], other[kept], ihc[kept], lengths[kept], lengths[reverse[kept]], values["HWVA"][kept], angle
    )


GRID_READERS: dict[str, Callable[[Package], Grid]] = {"DIS": _read_dis, "DISV": _read_disv, "DISU": _read_disu}
