"""Builds the solutes of a case, and the water and the geometry that they move in."""

from bisect import bisect_right
from functools import partial

import numpy as np

from parev.arrays import Array
from parev.build.aquifer import AquiferBuilder
from parev.build.concentrations import concentration_key, or_zeros
from parev.build.domain import Domain
from parev.build.fields import field_values
from parev.build.stresses.sites import EntrySites, constant, joined_series
from parev.case import solute_schema
from parev.case.field import Field
from parev.case.well_schema import Well
from parev.errors import CaseError
from parev.flow.budget import SOURCES, boundary_entry
from parev.flow.data import TimeSeries, When
from parev.flow.model import Model
from parev.flow.stresses.stacks import Sharing
from parev.transport.network import Openings
from parev.transport.pore_water import PoreWater
from parev.transport.solute import Dispersivity, Sites, Solute


def pore_water(domain: Domain, model: Model) -> PoreWater:
    """Return the water in the owned cells. Raise CaseError if the case gives no porosity."""
    case = domain.case
    if not case.is_linear:
        return PoreWater(model, model.storage.hydrostatic_volume[model.dofs.cells])
    if not all("porosity" in fields for fields in case.rock):
        cure = "add it, since it sets how fast the water moves; --set rock.porosity=0.25 does for one command"
        raise case.error(("rock", "porosity"), f"is missing; {cure}")
    rock = domain.owned_rock
    porosity = rock.aquifer["porosity"] * rock.net_to_gross * rock.pore_multiplier * rock.aquifer.get("saturation", 1)
    return PoreWater(model, porosity * domain.mesh.volumes(domain.mesh.owned))


class SoluteBuilder:
    def __init__(self, domain: Domain, model: Model) -> None:
        """Raise CaseError if the case cannot carry solutes."""
        self._domain = domain
        self._case = case = domain.case
        self._model = model
        if case.time.steady:
            cure = "give [time] an end and a step in place of steady, and keep the flow steady with steady_periods"
            raise case.error(("solute",), f"needs time to move in; {cure} = [[0, END]]")
        self.water = pore_water(domain, model)
        self._entries = list(model.budget_entries)
        self._entries += [boundary_entry(name) for key, name, _, _ in domain.solute_sites if key != "loading"]
        self._entries = list(dict.fromkeys(self._entries))
        self.openings = Openings(model, self._entries)

    def solutes(self) -> list[Solute]:
        """Return the case's solutes, having checked their values at time 0. Collective."""
        with self._domain.comm.synchronize_errors():
            solutes = [self._solute(entry) for entry in self._case.solutes]
            for series in (series for solute in solutes for series in solute.data):
                series.at(When.at(0.0))
        return solutes

    def _solute(self, entry: solute_schema.Solute) -> Solute:
        owned = self._domain.mesh.owned
        decay = self._values(entry.decay, 0.0)
        if entry.half_life:
            decay = np.log(2) / self._values(entry.half_life, is_positive=True)
        return Solute(
            entry.name,
            self._values(entry.initial, 0.0, may_be_negative=True)[owned],
            self._values(entry.retardation, 1.0, is_positive=True)[owned],
            decay[owned],
            self._dispersivity(entry),
            self._entering(entry.key),
            self._walls(entry.key),
            self._in_cells(entry.key, "fixed_concentration"),
            self._in_cells(entry.key, "loading"),
            self._sharings(entry.key),
        )

    def _values(
        self,
        field: Field | None,
        default: Array | float = 0.0,
        is_positive: bool = False,
        may_be_negative: bool = False,
    ) -> Array:
        """Return a field in all cells, with the ghosts."""
        mesh = self._domain.mesh
        if field is None:
            return np.broadcast_to(default, mesh.num_cells)
        centers = mesh.centers()
        values = field_values(self._case, self._domain.local, field, slice(None), centers, 0.0)
        if (is_wrong := values <= 0 if is_positive else values < 0).any() and not may_be_negative:
            where = self._case.units.show_point(centers[is_wrong.argmax()])
            problem, cure = ("0 or less", "more than 0") if is_positive else ("negative", "0 or more")
            raise CaseError(f"{field.place}: is {problem} at {where}; make it {cure}")
        return values

    def _dispersivity(self, entry: solute_schema.Solute) -> Dispersivity | None:
        given = entry.dispersivity or solute_schema.Dispersivity.model_construct()
        if not any(isinstance(field, Field) and field.factor for field in (entry.diffusion, *dict(given).values())):
            return None
        longitudinal = self._values(given.longitudinal)
        transverse = self._values(given.transverse)
        vertical = self._values(given.vertical, transverse)
        by_cell = (
            *(longitudinal, transverse, vertical),
            self._values(given.longitudinal_in_vertical_flow, longitudinal),
            self._values(given.transverse_in_vertical_flow, vertical),
            self._values(entry.diffusion),
        )
        a, b, c, d, e, diffusion = map(self._domain.dofs.arrange, by_cell)
        return Dispersivity(a, b, c, d, e, diffusion, given.cross_terms)

    def _entering(self, name: str) -> TimeSeries:
        """Return the concentration at each opening, in the order of `Openings`."""
        domain = self._domain
        key = concentration_key(name)
        faces = domain.connections.fixed_faces
        owned = np.searchsorted(faces, self.openings.fixed_faces)
        parts = [or_zeros(domain.fixed_faces.concentrations, key, len(faces)).map(partial(np.take, indices=owned))]
        terms = map(AquiferBuilder(domain, self._model.hydrostatic.reference_potential).passed_down, domain.terms)
        parts += [or_zeros(given.data, key, len(given.sites.unknowns)) for given in terms]
        if held := domain.fixed_heads:
            parts.append(or_zeros(held.concentrations, key, len(held.cells)))
        injected = _injected(self._case.wells, name).map(partial(np.take, indices=self.openings.wells))
        return self._with_jumps(joined_series([*parts, injected]))

    def _walls(self, name: str) -> Sites:
        domain = self._domain
        mesh = domain.mesh
        owned = np.flatnonzero(mesh.outer_cells < mesh.num_owned)
        parts = []
        for n, entry in enumerate(domain.boundaries.entries):
            if field := entry.fixed_concentration.get(name):
                places = np.flatnonzero(domain.boundaries.entry[owned] == n)
                points = mesh.face_centers(mesh.num_inner_faces + owned[places])
                at = partial(field_values, self._case, domain.local, field, owned[places], points)
                series = TimeSeries(lambda when, at=at: at(when.time), field.varies_in_time)  # type: ignore[misc]
                parts.append((boundary_entry(entry.name), EntrySites(None, places, {"value": series})))
        return self._joined(parts)

    def _in_cells(self, name: str, table: str) -> Sites:
        found = self._entry_sites(name, table)
        return self._joined([(SOURCES if table == "loading" else boundary_entry(own), sites) for own, sites in found])

    def _sharings(self, name: str) -> list[tuple[slice, Sharing]]:
        entries = [sites for _, sites in self._entry_sites(name, "loading")]
        ends = np.cumsum([len(sites.places) for sites in entries])
        datum = self._model.hydrostatic.reference_potential
        return [
            (slice(end - len(sites.places), end), Sharing(sites.stacks, sites.places, datum))
            for sites, end in zip(entries, ends)
            if sites.stacks
        ]

    def _entry_sites(self, name: str, table: str) -> list[tuple[str, EntrySites]]:
        return [(own, sites) for key, own, solute, sites in self._domain.solute_sites if (key, solute) == (table, name)]

    def _joined(self, parts: list[tuple[str, EntrySites]]) -> Sites:
        none = np.empty(0, int)
        places = np.concatenate([none, *(sites.places for _, sites in parts)])
        accounts = [np.full(len(sites.places), self._entries.index(entry)) for entry, sites in parts]
        values = joined_series([constant(np.empty(0)), *(sites.data["value"] for _, sites in parts)])
        return Sites(places, np.concatenate([none, *accounts]), self._with_jumps(values))

    def _with_jumps(self, series: TimeSeries) -> TimeSeries:
        return series.with_jumps(self._domain.time_data.jumps, 0.0)


def _injected(wells: list[Well], name: str) -> TimeSeries:
    """Return the concentration of what each well injects. An entry of a schedule that gives none has the well's."""
    times = [[change.time for change in well.schedule] for well in wells]
    values = [
        [entry.concentration.get(name, well.concentration.get(name, 0.0)) for entry in (well, *well.schedule)]
        for well in wells
    ]

    def evaluate(when: When) -> Array:
        return np.array([own[bisect_right(changes, when.time)] for own, changes in zip(values, times)], float)

    return TimeSeries(evaluate, any(len(set(own)) > 1 for own in values))
