"""The sites of the stresses that a case places on the map."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.build.concentrations import concentration_key
from parev.build.local_data import LocalData
from parev.build.stresses.columns import Columns, find_columns
from parev.build.stresses.map_values import MapValues
from parev.build.stresses.pieces import Pieces, columns_within, cut
from parev.build.stresses.sites import EntrySites, fall_back_data, stacks_of, water_table_of
from parev.case import stress_schema as tables
from parev.case.case import Case
from parev.case.input_file import KeyPath
from parev.case.stress_values import PLACE_KEYS
from parev.flow.data import TimeSeries, When
from parev.flow.sources import Source
from parev.flow.stresses.drain import Drain
from parev.flow.stresses.evapotranspiration import Evapotranspiration, as_ramps
from parev.flow.stresses.general_head import GeneralHead
from parev.flow.stresses.pumping import FallingPumping, Pumping
from parev.flow.stresses.river import River
from parev.flow.stresses.stacks import Stacks
from parev.parallel.communicator import Communicator

_HOLDING = ("fixed_head", "fixed_concentration")
_FALL_BACK = 0.1  # of a cell's thickness, by default under a water table


@dataclass(frozen=True)
class _Choice:
    """The cells that take some pieces."""

    piece: Array
    cells: Array
    share: Array  # of the piece


class MapSites:
    def __init__(self, case: Case, local: LocalData, comm: Communicator) -> None:
        self._case = case
        self._local = local
        self._comm = comm

    def sites(self, key: str, n: int) -> EntrySites:
        """Return the sites of entry `n` of a table. Collective."""
        entry = self._case.entries(key)[n]
        shapes = entry.shapes
        columns = self._columns
        with self._comm.synchronize_errors():
            holds_centers = key in _HOLDING and entry.polygon
            pieces = columns_within(shapes, columns) if holds_centers else cut(shapes, columns)
            # A cell keeps the last of its fixed heads, which is then that of its longest piece.
            pieces = pieces[np.lexsort((pieces.column, pieces.size if entry.line else pieces.feature))]
            choice = self._choose(entry, pieces)
        is_owned = choice.cells < self._local.mesh.num_owned
        piece = choice.piece[is_owned]
        if entry.at or entry.line:
            is_first = np.diff(choice.piece, prepend=-1) > 0
            pieces = pieces.counted_once(choice.piece[is_first & is_owned], self._comm)
        self._check_met((key, n), entry, pieces[piece])
        owned = _Choice(piece, choice.cells[is_owned], choice.share[is_owned])
        values = self._values(entry, pieces[piece], owned.cells)
        stacks = self._stacks(owned) if key in ("pumping", "loading") else None
        sites = self._entry_sites(entry, values, entry.scale * pieces.size[piece] * owned.share, stacks)
        given = getattr(entry, "concentration", {})
        return replace(sites, data=sites.data | {concentration_key(name): values.series(given[name]) for name in given})

    @cached_property
    def _columns(self) -> Columns:
        return find_columns(self._case, self._local, self._comm)

    def _values(self, entry: tables.Stress, pieces: Pieces, cells: Array) -> MapValues:
        points = np.c_[pieces.points, self._local.mesh.centers(cells)[:, 2:]]
        return MapValues(self._case, self._local, entry.shapes, cells, points, pieces.feature, pieces.span.mean(axis=1))

    def _choose(self, entry: Any, pieces: Pieces) -> _Choice:
        """Return the cells under each piece that take it."""
        piece, cells = self._columns.stacks(pieces.column)
        if self._columns.strata is None:
            return _Choice(piece, cells, np.ones(len(cells)))
        top, bottom, conductivity, layer = (values[cells] for values in self._columns.strata)
        weight = top - bottom
        if entry.layer:
            weight *= np.isin(layer, entry.layer)
        elif entry.elevations:
            overlap = np.minimum(top, max(entry.elevations)) - np.maximum(bottom, min(entry.elevations))
            weight = np.where(overlap > 1e-9 * weight, overlap, 0)
        elif level := getattr(entry, "bed", None) or getattr(entry, "elevation", None):
            highest = cells[_first_of_each(piece, cells < self._local.mesh.num_owned) > 0]
            elevation = self._values(entry, pieces, highest).series(level).at(When.at(0.0))
            is_lowest = np.diff(piece, append=len(pieces)) > 0
            weight = _first_of_each(piece, (bottom <= elevation[piece]) | is_lowest)
        elif isinstance(entry, tables.GeneralHead) and not (entry.at or entry.line):
            weight = _first_of_each(piece, weight > 0)
        if isinstance(entry, tables.Recharge | tables.Evapotranspiration):
            weight = _first_of_each(piece, weight > 0)
        if isinstance(entry, tables.Pumping):
            transmissivity = weight * conductivity
            weight = np.where(sum_by(piece, transmissivity, len(pieces))[piece] > 0, transmissivity, weight)
        share = divide(weight, sum_by(piece, weight, len(pieces))[piece])
        return _Choice(piece[share > 0], cells[share > 0], share[share > 0])

    def _stacks(self, owned: _Choice) -> Stacks | None:
        """Return the stacks of an entry, if any has several cells under a water table. Collective.

        Only cells with the same outline are sure to be on one rank, so no others are stacked.
        """
        if not self._case.model.water_table or self._columns.strata is None:
            return None
        i, j, _ = self._local.mesh.index_space.cells[owned.cells].intervals
        stacks = stacks_of(self._case, self._local, owned.cells, owned.share, owned.piece, i, j)
        return stacks if self._comm.any((np.bincount(stacks.stack) > 1).any()) else None

    def _check_met(self, path: KeyPath, entry: tables.Stress, pieces: Pieces) -> None:
        """Raise CaseError for shapes that meet no active cell. Some of a file's may miss the model. Collective."""
        shapes = entry.shapes
        count = int(shapes.feature[-1]) + 1 if shapes else 1
        missed = np.flatnonzero(self._comm.sum(np.bincount(pieces.feature, minlength=count)) == 0)
        if not len(missed):
            return
        path = (*path, *(key for key in PLACE_KEYS if getattr(entry, key)))
        within = " in its layers" if entry.layer else " within its elevations" if entry.elevations else ""
        units = self._case.units
        bounds = " to ".join(units.show_point(corner[:2]) for corner in self._case.geometry.bounds)
        cure = f"check its coordinates and their unit against the grid, which reaches from {bounds}"
        if entry.at:
            assert shapes
            point = units.show_point(shapes.parts[np.searchsorted(shapes.feature, missed[0])][0][0])
            if not shapes.path or len(missed) == count:
                raise self._case.error(path, f"the point {point} is in no active cell{within}; {cure}")
            self._local.warnings.append(
                f"{self._case.input.place(*path)}: {len(missed)} of {count} points, such as {point}, are in no active"
                f" cell{within} and do nothing; choose the others with where"
            )
        elif len(missed) == count:
            is_by_center = path[0] in _HOLDING and entry.polygon
            problem = "holds the centre of no active cell" if is_by_center else "meets no active cell"
            raise self._case.error(path, f"{problem}{within}; {cure}")

    def _entry_sites(self, entry: tables.Stress, values: MapValues, size: Array, stacks: Stacks | None) -> EntrySites:
        """`size` is what each site has of the shapes' area, length or points."""
        cells = values.cells

        def whole(value: Any, may_be_negative: bool = False) -> TimeSeries:
            return values.series(value, may_be_negative).map(lambda per_size: per_size * size)

        def level(value: Any) -> TimeSeries:
            return values.series(value)

        if isinstance(entry, tables.River):
            bed = level(entry.bed)
            stage = _above_bed(level(entry.stage), bed, values, entry)
            data = {"stage": stage, "bed": bed, "conductance": whole(entry.conductance)}
            return EntrySites(River, cells, data, passes_down=True)
        if isinstance(entry, tables.Drain):
            data = {"elevation": level(entry.elevation), "conductance": whole(entry.conductance)}
            return EntrySites(Drain, cells, data)
        if isinstance(entry, tables.GeneralHead):
            return EntrySites(GeneralHead, cells, {"head": level(entry.head), "conductance": whole(entry.conductance)})
        if isinstance(entry, tables.FixedHead):
            return EntrySites(None, cells, {"head": level(entry.head)})
        if isinstance(entry, tables.FixedConcentration):
            return EntrySites(None, cells, {"value": level(entry.value)})
        if isinstance(entry, tables.Loading):
            return EntrySites(None, cells, {"value": whole(entry.rate)}, stacks=stacks)
        if isinstance(entry, tables.Recharge):
            return EntrySites(Source, cells, {"rate": whole(entry.rate, True)}, passes_down=True)
        if isinstance(entry, tables.Evapotranspiration):
            rate = whole(entry.rate)
            given = [rate, level(entry.surface), _extinction_depth(rate, values, entry)]
            data = _in_segments(given, entry.segments)
            return EntrySites(Evapotranspiration, np.tile(cells, len(entry.segments) + 1), data, passes_down=True)
        assert isinstance(entry, tables.Pumping)
        data = {"rate": whole(entry.rate, True)}
        fraction = _FALL_BACK if entry.fall_back is None else entry.fall_back
        if not (fraction and self._case.model.water_table):
            return EntrySites(Pumping, cells, data, stacks=stacks)
        lowest = water_table_of(self._case, self._local, cells[stacks.lowest()] if stacks else cells)
        return EntrySites(FallingPumping, cells, data | fall_back_data(lowest, fraction), stacks=stacks)


def _first_of_each(groups: Array, is_eligible: Array) -> Array:
    """Return 1 for the first eligible item of each group, and 0 for the others. The groups ascend."""
    eligible = np.flatnonzero(is_eligible)
    marks = np.zeros(len(groups))
    marks[eligible[np.diff(groups[eligible], prepend=-1) > 0]] = 1
    return marks


def _above_bed(stage: TimeSeries, bed: TimeSeries, values: MapValues, entry: tables.River) -> TimeSeries:
    def evaluate(when: When) -> Array:
        assert entry.stage
        is_above = stage.at(when) >= bed.at(when) - 1e-9
        values.require(
            is_above, entry.stage, "is below the bed", "raise it; a dry river has its stage at the bed", when
        )
        return stage.at(when)

    return TimeSeries(evaluate, stage.varies or bed.varies)


def _extinction_depth(rate: TimeSeries, values: MapValues, entry: tables.Evapotranspiration) -> TimeSeries:
    given = entry.extinction_depth
    assert given
    depth = values.series(given, may_be_negative=False)

    def evaluate(when: When) -> Array:
        cure = "make it more than 0, such as 0.1 m, since no head balances a loss that stops all at once"
        values.require((depth.at(when) > 0) | (rate.at(when) == 0), given, "is 0", cure, when)
        return depth.at(when)

    return TimeSeries(evaluate, depth.varies or rate.varies)


def _in_segments(given: list[TimeSeries], segments: list[list[float]]) -> dict[str, TimeSeries]:
    """Return the data of evapotranspiration from its rate, surface and extinction depth."""
    depths, rates = np.array([[0, 1], *segments, [1, 0]], float).T[:, :, None]

    def of_key(key: str) -> TimeSeries:
        def evaluate(when: When) -> Array:
            rate, surface, depth = (series.at(when) for series in given)
            return as_ramps(rate, surface, depth, depths, rates)[key]

        return TimeSeries(evaluate, any(series.varies for series in given))

    return {key: of_key(key) for key in Evapotranspiration.input_keys()}
