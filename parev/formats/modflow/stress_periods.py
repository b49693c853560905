"""The PERIOD blocks of boundary packages, as lists or arrays, and what carries over between them."""

from collections.abc import Iterable, Iterator

import numpy as np

from parev.arrays import Array
from parev.formats.modflow.arrays import ArraySpec, GridArray, read_arrays
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.grids import Grid
from parev.formats.modflow.models import Model
from parev.formats.modflow.series import Series
from parev.formats.modflow.source import NO_DATA, shown
from parev.formats.modflow.stresses import Column, Listing, Quantities, Stress
from parev.formats.modflow.tables import Table, read_table

# By package: our name and MODFLOW's for each column, and the one that AUXMULTNAME scales.
STRESS_TYPES = {
    "CHD": ({"head": "HEAD"}, "head"),
    "WEL": ({"rate": "Q"}, "rate"),
    "RIV": ({"stage": "STAGE", "conductance": "COND", "bottom": "RBOT"}, "conductance"),
    "DRN": ({"elevation": "ELEV", "conductance": "COND"}, "conductance"),
    "GHB": ({"head": "BHEAD", "conductance": "COND"}, "conductance"),
    "RCH": ({"rate": "RECHARGE"}, "rate"),
    "EVT": ({"surface": "SURFACE", "rate": "RATE", "depth": "DEPTH"}, "rate"),
    "HFB": ({"hydchr": "HYDCHR"}, "hydchr"),
    "CNC": ({"value": "CONC"}, "value"),
    "SRC": ({"rate": "SMASSRATE"}, "rate"),
}
_AUXILIARY_ROLES = {"AUXMULTNAME": "multiplier", "AUXDEPTHNAME": "depth"}
_MAX_SEGMENTS = 1000
_ALL = slice(None)


def auxiliary_key(name: str) -> str:
    """Return the key of an auxiliary variable among a package's values."""
    return f"auxiliary:{name}"


def read_stress(package: Package, model: Model, bounds: Array, kept: Iterable[str] = ()) -> Stress:
    """Return a boundary package, with the `kept` auxiliary variables.

    `bounds` holds the start of every period and the end of the last.
    """
    package.check_blocks(("OPTIONS", "DIMENSIONS", "PERIOD"))
    own, scaled = STRESS_TYPES[package.type]
    as_arrays = "READASARRAYS" in package.options
    limit = "MAXHFB" if package.type == "HFB" else "MAXBOUND"
    sizes = {}
    if not as_arrays and "READARRAYGRID" not in package.options:
        sizes = package.dimensions(limit, NSEG=1) if package.type == "EVT" else package.dimensions(limit)
    if sizes.get("NSEG", 1) > _MAX_SEGMENTS:
        raise package.require("DIMENSIONS").header.error(f"NSEG is over {_MAX_SEGMENTS}; correct it")
    segments = range(1, sizes.get("NSEG", 1))
    own = own | {f"{group}{k}": f"{group.upper()}{k}" for group in ("pxdp", "petm") for k in segments}
    written = [*own.values(), *["PETM0"] * ("SURF_RATE_SPECIFIED" in package.options), *package.auxiliary()]
    places = dict(zip(own, range(len(own)))) | _auxiliary_places(package, len(written))
    places |= {auxiliary_key(name): len(written) - 1 - written[::-1].index(name) for name in kept}
    series = Series(package, model.grid.num_columns if as_arrays else 0)
    if sizes:
        listings = _read_lists(package, model, len(bounds) - 1, written, places, series, limit, sizes[limit])
    elif as_arrays:
        listings = _read_layer_arrays(package, model, len(bounds) - 1, written, places, series)
    else:
        listings = _read_grid_arrays(package, model, len(bounds) - 1, written, places, series)
    return Stress(package, Quantities(tuple(places), scaled), list(listings), series, bounds)


def _auxiliary_places(package: Package, num_columns: int) -> dict[str, int]:
    """Return the columns of the auxiliary variables that have a role. They are the last of the columns."""
    names = package.auxiliary()
    places = {}
    for key, role in _AUXILIARY_ROLES.items():
        if option := package.options.get(key):
            if option.word(0, key).upper() not in names:
                raise option.error(f"{shown(option.words[0])} is not an auxiliary variable; add it to AUXILIARY")
            places[role] = num_columns - len(names) + names.index(option.key())
    return places


def _read_lists(
    package: Package,
    model: Model,
    num_periods: int,
    written: list[str],
    places: dict[str, int],
    series: Series,
    limit: str,
    most: int,
) -> Iterator[Listing]:
    """Yield lists, each of which replaces the one before."""
    grid = model.grid
    cell = list(grid.sizes) * (2 if package.type == "HFB" else 1)
    for period, block in package.periods(num_periods):
        table = read_table(block, cell + written, len(cell))
        if len(table) > most:
            raise table.error(most, f"period {period + 1} has {len(table)} entries, but {limit} is {most}; raise it")
        nodes, rows = (
            _barrier_nodes(package, grid, table) if package.type == "HFB" else (grid.read_nodes(table, 0), _ALL)
        )
        columns = {
            name: Column(*table.numbers_or_series(len(cell) + place, written[place], series.index)).take(rows)
            for name, place in places.items()
        }
        if "conductance" in columns:
            table.check(columns["conductance"].values < 0, "the conductance is negative; give zero or more")
        yield Listing(period, model.base_cells(nodes), columns)


def _barrier_nodes(package: Package, grid: Grid, table: Table) -> tuple[Array, Array | slice]:
    """Return the nodes on both sides of the barriers between active cells, shape (barriers, 2), and their rows."""
    nodes = np.column_stack([grid.read_nodes(table, column, may_be_inactive=True) for column in (0, len(grid.sizes))])
    is_active = grid.is_active[nodes].all(axis=1)
    table.check(is_active & ~grid.are_neighbours(*nodes.T), "these two cells share no face; give neighbours")
    if not is_active.all():
        package.folder.warnings.append(
            f"{table.location(int(is_active.argmin()))}: this barrier is at an inactive cell, and so does nothing"
        )
    return nodes[is_active], np.flatnonzero(is_active)


def _array_column(array: GridArray, series: Series) -> Column:
    if array.series is None:
        return Column(array.values)
    if array.series not in series.index:
        raise array.line.error(f"there is no array series {shown(array.series)}; name its file with TAS6 FILEIN")
    return Column(array.values, series.index[array.series] + np.arange(len(array.values)))


def _read_layer_arrays(
    package: Package, model: Model, num_periods: int, written: list[str], places: dict[str, int], series: Series
) -> Iterator[Listing]:
    """Yield the entries of RCH or EVT with READASARRAYS. An array lasts until it is given again, unless a series."""
    grid = model.grid
    if grid.package.type == "DISU":
        raise package.options["READASARRAYS"].error("DISU has no layers for READASARRAYS; give a list of cells")
    count = grid.num_columns
    layer_name = f"I{package.type}"
    specs = {layer_name: ArraySpec(count, 1, True)} | dict.fromkeys(written, ArraySpec(count, has_gaps=True))
    zeros = Column(np.broadcast_to(0.0, count))
    columns = dict.fromkeys(written, zeros)
    nodes = np.arange(count)
    cells = None
    latest: dict[str, GridArray] = {}
    for period, block in package.periods(num_periods):
        arrays = read_arrays(block, specs)
        if layers := arrays.pop(layer_name, None):
            for index in np.flatnonzero((layers.values < 1) | (layers.values > grid.num_layers))[:1]:
                raise layers.error(index, f"{layer_name} is {layers.values[index]}; give 1 to {grid.num_layers}")
            nodes = np.arange(count) + count * (layers.values - 1)
        if layers or cells is None:
            # What falls on an inactive cell is lost, and not passed down.
            is_active = grid.is_active[nodes]
            rows = _ALL if is_active.all() else np.flatnonzero(is_active)
            cells = model.base_cells(nodes[rows])
        latest |= arrays
        for name, array in (latest if layers else arrays).items():
            for index in np.flatnonzero(np.isnan(array.values) & is_active)[:1]:
                raise array.error(index, f"{name} is NaN in {grid.describe(nodes[index])}; give a number")
        for name in written:
            if name in arrays:
                columns[name] = _array_column(arrays[name], series)
            elif columns[name].series is not None:
                columns[name] = zeros
                package.folder.warnings.append(
                    f"{block.header.location}: {name} is zero from here on, as in MODFLOW; "
                    "name its array series again in this block if it is to go on"
                )
        yield Listing(period, cells, {name: columns[written[place]].take(rows) for name, place in places.items()})


def _read_grid_arrays(
    package: Package, model: Model, num_periods: int, written: list[str], places: dict[str, int], series: Series
) -> Iterator[Listing]:
    """Yield the entries of a package with READARRAYGRID, whose arrays mark the cells without one by 3e30."""
    grid = model.grid
    arrays: dict[str, GridArray] = {}
    for period, block in package.periods(num_periods):
        given = grid.read_arrays(block, dict.fromkeys(written, grid.spec()))
        if not given:
            yield Listing(period, np.empty(0, np.int64), {})
            continue
        arrays |= given
        if missing := [written[place] for place in places.values() if written[place] not in arrays]:
            raise block.header.error(f"the array {missing[0]} is missing; add it to this block")
        is_listed = arrays[written[0]].values != NO_DATA
        nodes = np.flatnonzero(is_listed & grid.is_active)
        columns = {}
        for name, place in places.items():
            array = arrays[written[place]]
            columns[name] = _array_column(array, series).take(nodes)
            grid.check(array, is_listed & (array.values == NO_DATA), f"give a value wherever {written[0]} has one")
        yield Listing(period, model.base_cells(nodes), columns)
