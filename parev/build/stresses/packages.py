"""The sites of the stresses that a MODFLOW 6 package gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parev.arrays import Array, divide, ragged_ranges
from parev.build.concentrations import concentration_key
from parev.build.local_data import LocalData
from parev.build.stresses.map_values import MapValues
from parev.build.stresses.periods import PeriodValues
from parev.build.stresses.sites import EntrySites, fall_back_data, joined_stacks, stacks_of, water_table_of
from parev.case.case import Case
from parev.case.input_file import KeyPath
from parev.case.stress_packages import find_package, package_units
from parev.case.stress_values import Auxiliary, MapValue
from parev.flow.data import TimeSeries
from parev.flow.sources import Source
from parev.flow.stresses.drain import CubicDrain, Drain, GradualDrain
from parev.flow.stresses.evapotranspiration import Evapotranspiration, as_ramps
from parev.flow.stresses.general_head import GeneralHead
from parev.flow.stresses.pumping import FallingPumping, Pumping
from parev.flow.stresses.river import River
from parev.formats.modflow import Stress
from parev.formats.modflow.stress_periods import auxiliary_key
from parev.grid.plan import norm
from parev.grid.prisms import Prisms

Values = dict[str, Array]
_AREAL = ("RCH", "EVT")
_TOUCHING = 1e-6  # of a column's width
_DEFAULT_FALL_BACK = 0.1  # what MODFLOW takes for an AUTO_FLOW_REDUCE that is not above 0


@dataclass(frozen=True)
class _Parts:
    """How each owned cell lies in its parent, the cell of the model."""

    parent: Array
    area: Array  # m², on the map
    area_share: Array
    thickness_share: Array
    is_highest: Array
    column: Array  # of the refined plan


class PackageSites:
    """Nothing is collective."""

    def __init__(self, case: Case, local: LocalData) -> None:
        self._case = case
        self._local = local

    def sites(self, key: str, n: int) -> EntrySites:
        """Return the sites of entry `n` of a table, which names a package."""
        entry = self._case.entries(key)[n]
        stress = find_package(self._case, key, n)
        if stress.type == "HFB":
            return self._barrier(stress, entry.scale)
        parts = self._parts
        form = self._case.model.water_table
        # Recharge that may not leave its cell would be lost with a top part that the standard form removes.
        is_on_top = stress.type in _AREAL and not (form == "standard" and "FIXED_CELL" in stress.options)
        upright_share = 1.0 * parts.is_highest if is_on_top else parts.thickness_share
        site, cells = _matches(stress.cells, parts.parent)
        if stress.type == "WEL":
            on_map = _central_shares(self._geometry, parts.column[cells])
        else:
            on_map = (parts.area if stress.type in _AREAL else parts.area_share)[cells]
        size = on_map * upright_share[cells]
        site = site[size > 0]
        cells = cells[size > 0]
        sites = self._entry_sites(stress, cells, site, entry.scale * size[size > 0])
        for name, value in getattr(entry, "concentration", {}).items():
            path = (key, n, "concentration", name)
            sites.data[concentration_key(name)] = self._concentration(path, value, stress, cells, site)
        has_split_layers = len(self._geometry.levels) > self._geometry.base.shapes[0, 2] + 1
        if is_on_top or not ((sites.term or stress.type == "SRC") and form and has_split_layers):
            return sites
        stacks = stacks_of(self._case, self._local, cells, upright_share[cells], site, parts.column[cells])
        segments = len(sites.places) // len(cells) if len(cells) else 1
        return replace(sites, stacks=joined_stacks([stacks] * segments))

    def _entry_sites(self, stress: Stress, cells: Array, site: Array, size: Array) -> EntrySites:
        """`site` is each cell's row of the package. `size` is its area for RCH and EVT, and otherwise its share."""
        length, time = package_units(self._case)
        per_conductance = size * length**2 / time
        per_areal_rate = size * length / time
        passes_down = "FIXED_CELL" not in stress.options

        def read(**scales: tuple[str, Array | float]) -> dict[str, TimeSeries]:
            return self._series(
                stress, list(scales), lambda given: {key: given[name][site] * by for key, (name, by) in scales.items()}
            )

        conductance = ("conductance", per_conductance)
        if stress.type == "RIV":
            data = read(stage=("stage", length), bed=("bottom", length), conductance=conductance)
            return EntrySites(River, cells, data)
        if stress.type == "GHB":
            return EntrySites(GeneralHead, cells, read(head=("head", length), conductance=conductance))
        if stress.type == "RCH":
            return EntrySites(Source, cells, read(rate=("rate", per_areal_rate)), passes_down)
        if stress.type == "DRN" and "AUXDEPTHNAME" not in stress.options:
            return EntrySites(Drain, cells, read(elevation=("elevation", length), conductance=conductance))
        if stress.type == "DRN":
            return self._gradual_drain(stress, cells, site, length, per_conductance)
        if stress.type == "EVT":
            return self._evapotranspiration(stress, cells, site, length, per_areal_rate, passes_down)
        if stress.type == "WEL":
            return self._pumping(stress, cells, read(rate=("rate", per_conductance * length)), length)

        if stress.type == "SRC":
            return EntrySites(None, cells, read(value=("rate", per_conductance * length)))
        key, unit = ("value", 1.0) if stress.type == "CNC" else ("head", length)

        def held(given: Values) -> Values:
            return {key: np.where(given["is_on"][site], given[key][site] * unit, np.nan)}

        return EntrySites(None, cells, self._series(stress, [key], held))

    def _concentration(
        self, path: KeyPath, value: MapValue | Auxiliary, stress: Stress, cells: Array, site: Array
    ) -> TimeSeries:
        if not isinstance(value, Auxiliary):
            centers = self._local.mesh.centers(cells)
            return MapValues(self._case, self._local, None, cells, centers, site, site).series(value)
        key = auxiliary_key(value.name)
        if key not in stress.values(0.0, 0.0):
            raise self._case.error(path, f"no SSM package takes {value.name} from this package; give the value itself")
        return self._series(stress, [key], lambda given: {key: given[key][site]})[key]

    def _gradual_drain(self, stress: Stress, cells: Array, site: Array, length: float, scale: Array) -> EntrySites:
        def convert(given: Values) -> Values:
            depth = given["depth"][site] * length  # a negative one lies below the elevation
            elevation = given["elevation"][site] * length + np.minimum(depth, 0)
            return {"elevation": elevation, "depth": np.abs(depth), "conductance": given["conductance"][site] * scale}

        term = CubicDrain if self._is_newton(stress) else GradualDrain
        return EntrySites(term, cells, self._series(stress, list(term.input_keys()), convert))

    def _evapotranspiration(
        self, stress: Stress, cells: Array, site: Array, length: float, scale: Array, passes_down: bool
    ) -> EntrySites:
        def convert(given: Values) -> Values:
            ones = np.ones(len(site))
            depths = np.vstack([0 * ones, given["pxdp"][site].T, ones])
            rates = np.vstack([ones, given["petm"][site].T, 0 * ones])
            surface = given["surface"][site] * length
            return as_ramps(given["rate"][site] * scale, surface, given["depth"][site] * length, depths, rates)

        segments = 1 + stress.values(0.0, 0.0)["pxdp"].shape[1]
        data = self._series(stress, list(Evapotranspiration.input_keys()), convert)
        return EntrySites(Evapotranspiration, np.tile(cells, segments), data, passes_down)

    def _pumping(self, stress: Stress, cells: Array, data: dict[str, TimeSeries], length: float) -> EntrySites:
        if "AUTO_FLOW_REDUCE" not in stress.options or not self._case.model.water_table:
            return EntrySites(Pumping, cells, data)
        given = float(stress.options["AUTO_FLOW_REDUCE"].words[0].upper().replace("D", "E"))
        given = given if given > 0 else _DEFAULT_FALL_BACK
        top, bottom, _ = self._geometry.of_parents(self._local.mesh.index_space.cells[cells])
        parents = replace(water_table_of(self._case, self._local, cells), top=top, bottom=bottom)
        if "FLOW_REDUCTION_LENGTH" in stress.options:
            fall_back = fall_back_data(parents, 0.0, given * length)
        else:
            fall_back = fall_back_data(parents, min(given, 1.0))
        return EntrySites(FallingPumping, cells, data | fall_back)

    def _barrier(self, stress: Stress, scale: float) -> EntrySites:
        mesh = self._local.mesh
        parent = self._geometry.parents(mesh.index_space.cells).natural()
        is_listed = np.isin(parent, stress.cells)
        low, high = mesh.inner_cells
        faces = np.flatnonzero(is_listed[low] & is_listed[high])
        count = self._geometry.base.cell_count
        site, position = _matches(
            _pairs(stress.cells[:, 0], stress.cells[:, 1], count),
            _pairs(parent[low[faces]], parent[high[faces]], count),
        )
        _, time = package_units(self._case)

        def convert(given: Values) -> Values:
            # A negative HYDCHR is a factor on the conductance, and one of 0 seals.
            hydchr = given["hydchr"][site] * scale
            seals = given["is_on"][site] & (hydchr == 0)
            resistance = np.where(seals, np.inf, divide(time, np.maximum(hydchr, 0)))
            return {"resistance": resistance, "multiplier": np.where(hydchr < 0, -hydchr, 1.0)}

        return EntrySites(None, faces[position], self._series(stress, ["resistance", "multiplier"], convert))

    def _series(self, stress: Stress, keys: list[str], convert: Callable[[Values], Values]) -> dict[str, TimeSeries]:
        values = PeriodValues(self._case, stress, package_units(self._case)[1], convert)
        return {key: values.series(key) for key in keys}

    def _is_newton(self, stress: Stress) -> bool:
        simulation = self._case.simulation
        assert simulation
        packages = (package for model in simulation.models if model.newton for package in model.packages)
        return any(package.location == stress.location for package in packages)

    @property
    def _geometry(self) -> Prisms:
        assert isinstance(self._case.geometry, Prisms)
        return self._case.geometry

    @cached_property
    def _parts(self) -> _Parts:
        mesh = self._local.mesh
        geometry = self._geometry
        cells = mesh.index_space.cells[mesh.owned]
        parents = geometry.parents(cells)
        column, _, layer = parents.intervals
        area = geometry.areas(cells)
        return _Parts(
            parents.natural(),
            area,
            area / geometry.base_plan.areas[column],
            cells.width(2),
            cells.lower()[:, 2] < layer + 1e-9,
            geometry.columns(cells),
        )


def _central_shares(geometry: Prisms, columns: Array) -> Array:
    """Return what some refined columns get of a well at the centre of their parent. All that touch it get the same."""
    plan = geometry.plan
    if len(plan) == len(geometry.base_plan) or not len(columns):
        return np.ones(len(columns))
    parents = np.unique(plan.source[columns])
    parent, parts = ragged_ranges(np.searchsorted(plan.source, parents), np.searchsorted(plan.source, parents, "right"))
    rings = plan.polygons(parts)
    to_center = geometry.base_plan.centers[parents[parent]][rings.owner] - rings.points
    sides = rings.sides()
    along = divide((to_center * sides).sum(axis=1), norm(sides) ** 2).clip(0, 1)
    is_near = norm(to_center - along[:, None] * sides) <= _TOUCHING * np.sqrt(plan.areas[parts])[rings.owner]
    touches = np.isin(parts, geometry.grid.axes[0].place(parents + 0.5)[0])  # the part that holds the centre
    touches[rings.owner[is_near]] = True
    shares = touches / np.bincount(parent, touches)[parent]
    return shares[np.searchsorted(parts, columns)]


def _matches(listed: Array, present: Array) -> tuple[Array, Array]:
    """Return the positions in each array of every pair of equal numbers, in the order of `listed`."""
    order = np.argsort(present, kind="stable")
    ordered = present[order]
    site, entry = ragged_ranges(np.searchsorted(ordered, listed), np.searchsorted(ordered, listed, "right"))
    return site, order[entry]


def _pairs(first: Array, second: Array, count: int) -> Array:
    """Return a number for each pair of cells, whichever comes first."""
    return np.minimum(first, second).astype(np.int64) * count + np.maximum(first, second)
