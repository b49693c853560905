"""Wells that are open to several cells, from MAW."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.records import Location
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.models import Model
from parev.formats.modflow.series import Series
from parev.formats.modflow.source import Line, as_number, error_at, shown
from parev.formats.modflow.tables import Table, read_counted
from parev.formats.modflow.timing import period_index
from parev.formats.modflow.verdicts import REFUSED_WELL_SETTINGS, Verdicts

_EQUATIONS = ("SPECIFIED", "THIEM", "SKIN", "CUMULATIVE", "MEAN")
_SETTINGS = ("STATUS", "RATE", "WELL_HEAD", "HEAD_LIMIT", "AUXILIARY", *REFUSED_WELL_SETTINGS)


class WellConnection(NamedTuple):
    """A well's opening to a base cell: its conductance when saturated, and the elevations of its screen."""

    cell: int
    conductance: float
    top: float
    bottom: float


class WellSetting(NamedTuple):
    """What a well does in a period. `status` is ACTIVE (at `rate`), CONSTANT (at `head`) or INACTIVE.

    A positive rate injects. In `Well.settings`, a rate or a head may be the name of a time series.
    """

    status: str
    rate: float | str
    head: float | str
    head_limit: float | None = None


@dataclass(eq=False)
class Well:
    """A well, with one setting for each period. Its name is its BOUNDNAME, or else its package's and its number."""

    name: str
    location: Location
    package: Package
    radius: float
    bottom: float
    strt: float
    equation: str
    series: Series
    period_starts: Array
    connections: list[WellConnection] = field(default_factory=list)
    settings: list[WellSetting] = field(default_factory=list)
    series_times: Array = field(default_factory=lambda: np.empty(0))

    def setting(self, start: float, end: float) -> WellSetting:
        """Return the setting for a step, as `Stress.values` would, with numbers in the place of time series."""
        setting = self.settings[max(period_index(self.period_starts, start, end), 0)]
        rate, head = (_value(self.series, value, start, end) for value in (setting.rate, setting.head))
        return setting._replace(rate=rate, head=head)


def _value(series: Series, value: float | str, start: float, end: float) -> float:
    return float(series.over(start, end)[series.index[value]]) if isinstance(value, str) else value


def _number_or_series(line: Line, place: int, what: str, series: Series) -> float | str:
    value = as_number(line.word(place, what))
    if value is None and line.key(place) not in series.index:
        raise line.error(f"{what} is {shown(line.words[place])}; give a number, or a series that TS6 FILEIN reads")
    return line.key(place) if value is None else value


def read_wells(package: Package, model: Model, bounds: Array, verdicts: Verdicts) -> list[Well]:
    """Return the wells of a MAW package. `bounds` holds the start of every period and the end of the last."""
    package.check_blocks(("OPTIONS", "DIMENSIONS", "PACKAGEDATA", "CONNECTIONDATA", "ANGLEDATA", "PERIOD"))
    count = package.dimensions("NMAWWELLS")["NMAWWELLS"]
    series = Series(package)
    columns = ["IFNO", "RADIUS", "BOTTOM", "STRT", "CONDEQN", "NGWFNODES", *package.auxiliary()]
    table = read_counted(package.require("PACKAGEDATA"), columns, "NMAWWELLS", count)
    order = table.order("well", count)
    radii = table.numbers(1, "RADIUS")
    table.check(radii <= 0, "RADIUS is not positive; give the well's radius")
    bottoms = table.numbers(2, "BOTTOM")
    wells = []
    for number, row in enumerate(order.tolist(), 1):
        line = Line([table.word(row, column) for column in range(len(columns) + 1)], table.location(row))
        name = ("BOUNDNAMES" in package.options and line.words[-1].strip()) or f"{package.name}-{number}"
        head = _value(series, _number_or_series(line, 3, "STRT", series), 0.0, 0.0)
        equation = line.choice(4, "CONDEQN", _EQUATIONS)
        radius = float(radii[row])
        wells.append(
            Well(name, line.location, package, radius, float(bottoms[row]), head, equation, series, bounds[:-1])
        )
    _read_connections(package, model, wells, table.integers(5, "NGWFNODES", 1, 2**31 - 1)[order])
    _read_settings(package, wells, bounds, verdicts)
    return wells


def _read_connections(package: Package, model: Model, wells: list[Well], counts: Array) -> None:
    grid = model.grid
    columns = ["IFNO", "ICON", *grid.sizes, "SCRN_TOP", "SCRN_BOT", "HK_SKIN", "RADIUS_SKIN"]
    table = read_counted(package.require("CONNECTIONDATA"), columns, "the sum of NGWFNODES", int(counts.sum()))
    well = table.integers(0, "IFNO", 1, len(wells)) - 1
    place = table.integers(1, "ICON", 1, int(counts.max())) - 1
    table.check(place >= counts[well], "ICON is above the well's NGWFNODES; make them agree")
    slots = (np.cumsum(counts) - counts)[well] + place
    table.check(np.bincount(slots)[slots] > 1, "the well has this ICON twice; give each connection its own")
    nodes = grid.read_nodes(table, 2)
    top, bottom, skin_k, skin_radius = (table.numbers(columns.index(name), name) for name in columns[-4:])
    equation = np.array([well.equation for well in wells])[well]
    has_screen = equation == "MEAN"
    top = np.where(has_screen, np.minimum(top, grid.top[nodes]), grid.top[nodes])
    bottom = np.where(has_screen, np.maximum(bottom, grid.bottom[nodes]), grid.bottom[nodes])
    table.check(top <= bottom, "the screen has no length in this cell; correct SCRN_TOP and SCRN_BOT")
    radius = np.array([well.radius for well in wells])[well]
    conductance = _conductances(table, model, nodes, equation, radius, top - bottom, skin_k, skin_radius)
    cells = model.base_cells(nodes)
    for row in np.argsort(slots):
        own = wells[well[row]]
        own.connections.append(WellConnection(int(cells[row]), *(float(v[row]) for v in (conductance, top, bottom))))
        own.bottom = min(own.bottom, float(bottom[row]))


def _conductances(
    table: Table,
    model: Model,
    nodes: Array,
    equation: Array,
    radius: Array,
    screen: Array,
    skin_k: Array,
    skin_radius: Array,
) -> Array:
    """Return the saturated conductance of each connection, by its well's CONDEQN."""
    grid = model.grid
    has_skin = np.isin(equation, ("SKIN", "CUMULATIVE", "MEAN"))
    table.check(has_skin & (skin_radius <= radius), "RADIUS_SKIN is within the well; make it larger than RADIUS")
    table.check((equation != "THIEM") & (skin_k < 0), "HK_SKIN is negative; give zero or more")
    thickness = (grid.top - grid.bottom)[nodes]
    saturation = np.where(screen == thickness, model.arrays["SATURATION"][nodes], 1.0)
    conductivity = np.sqrt(model.arrays["K"][nodes] * model.arrays["K22"][nodes])
    transmissivity = conductivity * thickness * saturation
    cell_radius = np.sqrt(grid.polygons.areas[nodes % grid.num_columns] / (8 * math.pi))
    with np.errstate(divide="ignore", invalid="ignore"):
        aquifer_loss = np.log(cell_radius / radius)
        skin_loss = np.where(skin_k > 0, (conductivity / skin_k - 1) * np.log(skin_radius / radius), 0.0)
        loss = np.where(equation == "SKIN", 0.0, aquifer_loss) + np.where(equation == "THIEM", 0.0, skin_loss)
        through_skin = skin_k * math.pi * (radius + skin_radius) * screen * saturation / (skin_radius - radius)
        radial = 2 * math.pi * transmissivity / loss
    is_radial = ~np.isin(equation, ("SPECIFIED", "MEAN"))
    table.check(is_radial & (loss <= 0), "the conductance is not positive; lower RADIUS or HK_SKIN, or use MEAN")
    return np.where(is_radial, radial, np.where(equation == "MEAN", through_skin, skin_k))


def _read_settings(package: Package, wells: list[Well], bounds: Array, verdicts: Verdicts) -> None:
    """Give each well its setting in every period. Each part of a setting lasts until it is given again."""
    series = wells[0].series
    current = [WellSetting("ACTIVE", 0.0, well.strt) for well in wells]
    blocks = dict(package.periods(len(bounds) - 1))
    for period in range(len(bounds) - 1):
        for line in blocks[period].text().lines() if period in blocks else ():
            index = line.integer(0, "the well's number") - 1
            if index >= len(wells):
                raise error_at(line.location, f"there is no well {index + 1}; give a number up to {len(wells)}")
            current[index] = _changed(current[index], line, series, verdicts)
        for well, setting in zip(wells, current):
            well.settings.append(setting)
            value = {"ACTIVE": setting.rate, "CONSTANT": setting.head}.get(setting.status)
            if isinstance(value, str):
                times = series.times(np.array([series.index[value]]), bounds[period], bounds[period + 1])
                well.series_times = np.union1d(well.series_times, times)


def _changed(setting: WellSetting, line: Line, series: Series, verdicts: Verdicts) -> WellSetting:
    key = line.choice(1, "the well's setting", _SETTINGS)
    if key == "STATUS":
        return setting._replace(status=line.choice(2, key, ("ACTIVE", "INACTIVE", "CONSTANT")))
    if key == "RATE":
        return setting._replace(rate=_number_or_series(line, 2, key, series))
    if key == "WELL_HEAD":
        return setting._replace(head=_number_or_series(line, 2, key, series))
    if key == "HEAD_LIMIT":
        verdicts.use(key, line.location)
        return setting._replace(head_limit=None if line.key(2) == "OFF" else line.number(2, key))
    if key in REFUSED_WELL_SETTINGS:
        verdicts.refuse(key, line.location, REFUSED_WELL_SETTINGS[key])
    return setting
