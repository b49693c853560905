"""Builds the parts of a model that a water table, fixed heads and barriers with a resistance call for."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from parev.arrays import Array, divide, ragged_ranges, sum_by
from parev.build.domain import Domain
from parev.build.terms import TermInput
from parev.errors import CaseError
from parev.flow.aquifer.aquifer import Aquifer, FixedHeads
from parev.flow.aquifer.averages import Average
from parev.flow.aquifer.conductance import Conductance, FaceBarriers, LateralFaces, VerticalFaces
from parev.flow.aquifer.saturation import WaterTable
from parev.flow.aquifer.storage import WaterTableStorage
from parev.flow.aquifer.undersides import Undersides
from parev.flow.aquifer.wetting import Wetting
from parev.flow.exchange import Sites
from parev.flow.storage import Storage
from parev.flow.wells.schedule import Schedule, Status
from parev.grid.prisms import Prisms

_LEAST_SCALE = 10.0  # metres
_MOST_BELOW = 1_500  # cells under one convertible cell, since the matrix joins each of them to all the others


@dataclass(frozen=True)
class AquiferBuilder:
    """Heads and elevations in all that it builds are measured from `datum`, the reference potential."""

    domain: Domain
    datum: float

    @property
    def is_needed(self) -> bool:
        """Whether the model needs an `Aquifer`, and with it the iteration that copes with kinks."""
        domain = self.domain
        has_kinks = domain.case.is_linear and not all(given.term.is_linear for given in domain.terms)
        is_imported = domain.case.simulation  # and may have cut-off cells
        return bool(is_imported or has_kinks or domain.case.has_varying_conductance or domain.fixed_heads)

    @property
    def is_upstream(self) -> bool:
        model = self.domain.case.model
        return model.saturation == "upstream" if model.saturation else model.interface != "consistent"

    @cached_property
    def water_table(self) -> WaterTable:
        """The elevations at all points."""
        domain = self.domain
        is_convertible = self._rock("convertible") != 0 if domain.case.model.water_table else np.zeros(0, bool)
        top, bottom = (self._at_points(values - self.datum) for values in self._elevations)
        is_standard = domain.case.model.water_table == "standard"
        is_placed = self._at_points(np.ones(domain.mesh.num_cells, bool))
        is_convertible = self._at_points(is_convertible) if len(is_convertible) else np.zeros(len(top), bool)
        return WaterTable(np.where(is_placed, top, 1.0), bottom, is_convertible, is_standard)

    def aquifer(self, fixed_heads: FixedHeads | None) -> Aquifer:
        """Collective."""
        domain = self.domain
        table = self.water_table[: domain.dofs.size] if domain.case.model.water_table else None
        top, bottom = self._elevations
        lowest, highest = domain.comm.range(bottom.min(initial=np.inf), top.max(initial=-np.inf))
        if fixed_heads:
            fixed_heads = replace(fixed_heads, head=fixed_heads.head.map(lambda head: head - self.datum))
        return Aquifer(domain.dofs, table, fixed_heads, self._wetting(), max(highest - lowest, _LEAST_SCALE))

    def storage(self, confined: Storage) -> Storage:
        """Return the storage with the water table's, given that of the same cells if they were all confined."""
        domain = self.domain
        if not domain.case.model.water_table:
            return confined
        cells = np.flatnonzero(self._rock("convertible_storage", self._rock("convertible"))[domain.mesh.owned])
        capacity = confined.capacity.copy()
        capacity[cells] = 0
        return WaterTableStorage(
            confined.hydrostatic,
            confined.hydrostatic_volume,
            0.0,
            capacity,
            cells,
            replace(self.water_table[cells], is_convertible=np.ones(len(cells), bool)),
            drainable=self._rock("specific_yield", 0.0)[cells] * domain.mesh.volumes(cells),
            elastic=confined.capacity[cells],
            is_elastic_only_when_full=domain.case.model.confined_storage_only,
        )

    def conductance(self, barriers: FaceBarriers | None) -> Conductance:
        domain = self.domain
        mesh = domain.mesh
        connections = domain.connections
        areas = mesh.face_areas()
        half = mesh.half_conductances(domain.local.rock.mobility(1.0))
        halves = np.array([half.low, half.high]) * areas[: mesh.num_inner_faces]
        multiplier = np.ones(mesh.num_inner_faces) if domain.local.multiplier is None else domain.local.multiplier
        is_lateral = mesh.face_axes() != 2
        lateral = np.flatnonzero(is_lateral[: mesh.num_inner_faces])
        faces, cells, is_low_upper = self._vertical
        vertical = np.where(is_low_upper, halves[:, faces], halves[::-1, faces]) * multiplier[faces]
        outer = mesh.num_inner_faces + np.flatnonzero(is_lateral[mesh.num_inner_faces :])
        fixed_saturation = np.where(self.water_table.is_convertible, 1.0, self._at_points(self._rock("saturation")))
        plain = connections.transmissibility.copy()
        plain[outer] *= self._rock("saturation")[mesh.outer_cells[outer - mesh.num_inner_faces]]
        return Conductance(
            (connections.low, connections.high),
            plain,
            areas,
            self._lateral_faces(lateral, halves[:, lateral], areas[lateral], multiplier[lateral]),
            VerticalFaces(faces, domain.dofs.of_point[cells], vertical),
            outer,
            self.water_table,
            self._at_points(domain.dofs.of_point[: mesh.num_cells] + 1) - 1,
            fixed_saturation,
            self.is_upstream,
            domain.case.model.variable_vertical_conductance,
            barriers,
        )

    def undersides(self) -> Undersides:
        """Collective. The standard form removes dry cells, and two-point fluxes stay as MODFLOW has them."""
        domain = self.domain
        model = domain.case.model
        faces, (upper, _), _ = self._vertical
        cells = domain.dofs.of_point[upper]
        is_needed = model.interface == "consistent" and model.water_table != "standard" and not model.perched
        chosen = self.water_table.is_convertible[cells] & is_needed
        if domain.comm.any(np.bincount(cells[chosen], minlength=1).max() > _MOST_BELOW):
            raise CaseError(
                f"{domain.case.input.place('refine')}: a cell that may hold the water table lies on more than "
                f"{_MOST_BELOW:,} finer cells; refine the cells above them too, or give those rock.convertible = 0"
            )
        connections = domain.connections
        return Undersides.of(faces[chosen], cells[chosen], connections.low, connections.transmissibility)

    def passed_down(self, given: TermInput) -> TermInput:
        """Return a term's input with a site in each cell below those whose water passes down to the first wet one."""
        sites = given.sites
        if self.domain.case.model.water_table != "standard" or sites.passes_down is None:
            return given
        faces, (upper, lower), _ = self._vertical
        case = self.domain.case
        if case.simulation and isinstance(case.geometry, Prisms):
            # As in MODFLOW, nothing is passed down into another model.
            model = case.simulation.plan.model[case.geometry.parents(self.domain.mesh.index_space.cells).intervals[0]]
            lower = np.where(model[upper] == model[lower], lower, -1)
        mesh = self.domain.mesh
        is_open = (lower >= 0) & (lower < mesh.num_owned)
        origin, chains, share = _chains(
            sites, upper[is_open], lower[is_open], mesh.face_areas()[faces[is_open]], mesh.num_cells
        )
        chain = np.nonzero(chains >= 0)[0]
        site = origin[chain]
        first = np.searchsorted(site, np.arange(len(sites.unknowns) + 1))
        booked = {name: np.arange(len(sites.unknowns))[chosen] for name, chosen in sites.budget.items()}
        budget = {name: ragged_ranges(first[chosen], first[chosen + 1])[1] for name, chosen in booked.items()}
        data = {key: series.map(partial(np.take, indices=site)) for key, series in given.data.items()}
        shared = (*given.term.rate_keys, *given.term.conductance_keys)
        data |= {key: data[key].map(partial(np.multiply, share[chain])) for key in shared}
        sites = replace(
            sites,
            unknowns=chains[chains >= 0],
            budget=budget,
            passes_down=None,
            first_above=np.searchsorted(chain, chain),
        )
        return replace(given, sites=sites, data=data)

    def schedule(self) -> Schedule:
        """Return the wells' schedule, in which no producer draws its head below its lowest cell. Collective.

        A well by cell is left as it is written, since MODFLOW's wells have no such limit.
        """
        domain = self.domain
        schedule = domain.wells.schedule
        if not domain.case.model.water_table or not domain.case.wells:
            return schedule
        completions = domain.wells.completions
        table = self.water_table[completions.cell]
        lowest = np.full(completions.num_wells, np.inf)
        np.minimum.at(lowest, completions.well, np.where(table.is_convertible, table.bottom + self.datum, -np.inf))
        controls = []
        for well, own, floor in zip(domain.case.wells, schedule.controls, domain.comm.allgather(lowest).min(axis=0)):
            has_floor = np.isfinite(floor) and not well.is_by_cell
            controls.append([
                c._replace(bhp=np.fmax(c.bhp, floor)) if has_floor and c.sign < 0 and c.status == Status.OPEN else c
                for c in own
            ])  # fmt: skip
        return replace(schedule, controls=controls)

    @cached_property
    def _elevations(self) -> tuple[Array, Array]:
        """Each cell's top and bottom. An aquifer that has none is taken to stand on the datum."""
        local = self.domain.local
        top = local.top
        bottom = local.bottom
        if top is None or bottom is None:
            bottom = np.full(local.mesh.num_cells, self.datum)
            top = bottom + self.domain.case.grid.cross_section
        return top, bottom

    @cached_property
    def _vertical(self) -> tuple[Array, Array, Array]:
        """The inner faces between layers, their upper and lower cells (2, faces), and whether the low one is upper."""
        mesh = self.domain.mesh
        faces = np.flatnonzero(mesh.face_axes()[: mesh.num_inner_faces] == 2)
        cells = np.array([end[faces] for end in mesh.inner_cells])
        middle = np.add(*self._elevations)
        is_low_upper = middle[cells[0]] > middle[cells[1]]
        return faces, np.where(is_low_upper, cells, cells[::-1]), is_low_upper

    def _lateral_faces(self, faces: Array, halves: Array, areas: Array, multiplier: Array) -> LateralFaces:
        mesh = self.domain.mesh
        cells = np.array([end[faces] for end in mesh.inner_cells])
        top, bottom = (values[cells] - self.datum for values in self._elevations)
        is_staggered = np.isin(faces, mesh.staggered_faces)
        top = np.where(is_staggered, top.min(axis=0), top)
        bottom = np.where(is_staggered, bottom.max(axis=0), bottom)
        thickness = np.maximum(top - bottom, 0)
        width = divide(areas, thickness.mean(axis=0))
        lengths = np.array(mesh.half_lengths())[:, faces]
        average = Average(self.domain.case.model.averaging, divide(halves * lengths, width * thickness), lengths)
        return LateralFaces(faces, average, width, bottom, thickness, multiplier, is_staggered)

    def _wetting(self) -> Wetting | None:
        domain = self.domain
        settings = domain.case.model.wetting
        if not settings:
            return None
        mesh = domain.mesh
        cell = np.concatenate(mesh.inner_cells)
        neighbour = np.concatenate(mesh.inner_cells[::-1])
        threshold = self._rock("wetting_threshold", 0.0)[cell]
        is_vertical = np.tile(mesh.face_axes()[: mesh.num_inner_faces] == 2, 2)
        pairs = np.flatnonzero((cell < mesh.num_owned) & np.where(is_vertical, threshold != 0, threshold > 0))
        pairs = pairs[np.lexsort([mesh.natural(neighbour[pairs]), cell[pairs]])]
        neighbour = domain.dofs.of_point[neighbour[pairs]]
        return Wetting(
            cell[pairs],
            neighbour,
            np.abs(threshold[pairs]),
            settings.factor,
            settings.interval,
            settings.from_threshold,
        )

    def _rock(self, key: str, default: Array | float = 1.0) -> Array:
        rock = self.domain.local.rock
        return rock.aquifer.get(key, np.broadcast_to(default, rock.storage.shape))

    def _at_points(self, by_cell: Array) -> Array:
        """Return values by point, in which a point on a face has its cell's, and a well and the outside have zero."""
        domain = self.domain
        connections = domain.connections
        fixed_cells = domain.mesh.outer_cells[connections.fixed_faces - domain.mesh.num_inner_faces]
        return domain.dofs.arrange(by_cell, by_cell[connections.node_cells], by_cell[fixed_cells])


def _chains(sites: Sites, upper: Array, lower: Array, areas: Array, num_cells: int) -> tuple[Array, Array, Array]:
    """Follow the sites down through the faces between `upper` and `lower` cells, and branch where a cell has several.

    Return each chain's site, its cells (chains, levels) with -1 after its end, and its share of the site, by area.
    """
    assert sites.passes_down is not None
    # A chain that has ended is in the cell -1, and a cell with nothing below it leads there.
    ends = np.setdiff1d(np.arange(-1, num_cells), upper)
    shares = np.append(areas / sum_by(upper, areas, num_cells)[upper], np.ones(len(ends)))
    upper = np.append(upper, ends)
    order = np.argsort(upper, kind="stable")
    upper, lower, shares = upper[order], np.append(lower, np.full(len(ends), -1))[order], shares[order]

    site = np.arange(len(sites.unknowns))
    chains = sites.unknowns[:, None]
    share = np.ones(len(site))
    cell = np.where(sites.passes_down, sites.unknowns, -1)
    while (cell >= 0).any():
        chain, face = ragged_ranges(np.searchsorted(upper, cell), np.searchsorted(upper, cell, "right"))
        site, share, cell = site[chain], share[chain] * shares[face], lower[face]
        chains = np.column_stack([chains[chain], cell])
    return site, chains, share
