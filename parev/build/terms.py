"""Turns the case's boundaries, sources and the like into the sites and the data of terms. Nothing is collective."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.build.boundaries import Boundaries
from parev.build.concentrations import concentration_key
from parev.build.exact import ExactSolution
from parev.build.fields import field_values, potential_of, require_finite
from parev.build.local_data import LocalData
from parev.build.registry import BOUNDARY_TERMS, CELL_TERMS
from parev.case.case import Case
from parev.case.field import Field
from parev.discretization.connections import Connections
from parev.discretization.dofs import DofMap
from parev.errors import CaseError
from parev.flow.budget import SOURCES, boundary_entry
from parev.flow.data import TimeSeries, When
from parev.flow.exchange import Exchange, Sites
from parev.flow.sources import Source
from parev.mesh.mesh import Index


@dataclass(frozen=True)
class TermInput:
    """What a term is built from. Unlike the term, it does not depend on the hydrostatic state."""

    term: type[Exchange]
    sites: Sites
    data: dict[str, TimeSeries]

    def anchors(self, time: float) -> Array:
        """Return the unknowns that the term ties to a given pressure at a time.

        A conductance that has fallen to a millionth of its first value ties nothing.
        """
        series = [self.data[key] for key in self.term.conductance_keys]
        conducts = [1e-6 * values.at(When.at(0.0)) < values.at(When.at(time)) for values in series]
        return self.sites.unknowns[np.any(conducts, axis=0)] if conducts else np.empty(0, int)


@dataclass(frozen=True)
class FixedFaces:
    """The outer faces with a given pressure, which belong to the Darcy term."""

    potential: TimeSeries  # on all of them, in the order of the connections' `fixed_faces`
    budget: dict[str, Array]  # the connections of the owned ones
    concentrations: dict[str, TimeSeries]  # in the order of `potential`


@dataclass(frozen=True)
class _Part:
    """The sites of one entry of the case."""

    entry: Any
    sites: Index  # among all the term's sites
    places: Index  # its cells, or its outer faces
    points: Callable[[], Array]  # functions, so that they take no memory between evaluations
    measure: Callable[[], Array]  # area or volume


class TermBuilder:
    """The connections' points must be numbered as in `dofs`."""

    def __init__(
        self, case: Case, local: LocalData, boundaries: Boundaries, connections: Connections, dofs: DofMap
    ) -> None:
        self._case = case
        self._local = local
        self._mesh = local.mesh
        self._boundaries = boundaries
        self._connections = connections
        self._dofs = dofs

    def fixed_faces(self) -> FixedFaces:
        faces = self._connections.fixed_faces
        parts = self._boundary_parts(None, faces)
        is_owned = self._mesh.home_cells()[faces] < self._mesh.num_owned
        budget = {name: faces[sites[is_owned[sites]]] for name, sites in _boundary_budget(parts).items()}
        potential = self._series(parts, len(faces), [part.entry.pressure for part in parts], self._potential)
        return FixedFaces(potential, budget, self._concentrations(parts, len(faces)))

    def terms(self, exact: ExactSolution | None) -> list[TermInput]:
        """Return the input of every registered term that the case uses. The list is as long on every rank."""
        inputs = [self._on_boundary(term) for term in BOUNDARY_TERMS if self._boundaries.entries_of(term)]
        inputs += [self._in_cells(key, term) for key, term in CELL_TERMS.items() if self._case.entries(key)]
        if exact and not self._case.entries("source"):
            inputs.append(self._exact_source(exact))
        return inputs

    def _on_boundary(self, term: type[Exchange]) -> TermInput:
        mesh = self._mesh
        outer = np.flatnonzero(self._boundaries.faces_of(term) & (mesh.outer_cells < mesh.num_owned))
        faces = mesh.num_inner_faces + outer
        parts = self._boundary_parts(term, faces)
        beyond = self._connections.outer_points[outer]
        unknowns = np.where(beyond < self._dofs.size, beyond, mesh.outer_cells[outer])
        sites = Sites(unknowns, _boundary_budget(parts), faces, -mesh.outward[outer])
        return TermInput(term, sites, self._data(term, parts, len(faces)))

    def _in_cells(self, key: str, term: type[Exchange]) -> TermInput:
        mesh = self._mesh
        parts = []
        unknowns = []
        count = 0
        for entry in self._case.entries(key):
            cells = self._cells_in_box(entry)
            unknowns.append(np.arange(mesh.num_owned, dtype=self._connections.low.dtype)[cells])
            sites = slice(count, count + len(unknowns[-1]))
            parts.append(_Part(entry, sites, cells, partial(mesh.centers, cells), partial(mesh.volumes, cells)))
            count = sites.stop
        all_sites = Sites(np.concatenate(unknowns), {term.budget_entry: slice(None)})
        return TermInput(term, all_sites, self._data(term, parts, count))

    def _exact_source(self, exact: ExactSolution) -> TermInput:
        mesh = self._mesh

        def rates(when: When) -> Array:
            centers = mesh.centers(mesh.owned)
            rate = require_finite(self._case, exact.pressure, exact.source(centers, when.time), centers, when.time)
            return rate * mesh.volumes(mesh.owned)

        sites = Sites(np.arange(mesh.num_owned, dtype=self._connections.low.dtype), {SOURCES: slice(None)})
        return TermInput(Source, sites, {"rate": TimeSeries(rates, exact.pressure.varies_in_time)})

    def _cells_in_box(self, entry: Any) -> Index:
        if getattr(entry, "lower", None) is None:
            return self._mesh.owned
        centers = self._mesh.centers(self._mesh.owned)
        return np.flatnonzero(((centers >= entry.lower) & (centers < entry.upper)).all(axis=1))

    def _boundary_parts(self, term: type[Exchange] | None, faces: Array) -> list[_Part]:
        mesh = self._mesh
        outer = faces - mesh.num_inner_faces
        centers = mesh.face_centers(faces)
        areas = mesh.face_areas()[faces] if term else np.zeros(len(faces))
        parts = []
        for n in self._boundaries.entries_of(term):
            sites = np.flatnonzero(self._boundaries.entry[outer] == n)
            geometry = partial(np.take, centers, sites, axis=0), partial(np.take, areas, sites)
            parts.append(_Part(self._boundaries.entries[n], sites, outer[sites], *geometry))
        return parts

    def _data(self, term: type[Exchange], parts: list[_Part], count: int) -> dict[str, TimeSeries]:
        readers = (
            dict.fromkeys(term.pressure_keys, self._potential)
            | dict.fromkeys(term.conductance_keys, self._conductance)
            | dict.fromkeys(term.rate_keys, self._rate)
        )
        return self._concentrations(parts, count) | {
            key: self._series(parts, count, [getattr(part.entry, key) for part in parts], read)
            for key, read in readers.items()
        }

    def _concentrations(self, parts: list[_Part], count: int) -> dict[str, TimeSeries]:
        given = [
            getattr(part.entry, "concentration", {}) | getattr(part.entry, "fixed_concentration", {}) for part in parts
        ]
        return {
            concentration_key(name): self._series(parts, count, [own.get(name) for own in given], self._values)
            for name in dict.fromkeys(name for own in given for name in own)
        }

    def _series(
        self, parts: list[_Part], count: int, fields: list[Any], read: Callable[[Field, _Part, When], Array]
    ) -> TimeSeries:
        """`fields` has one for each part, or None for zeros."""

        def evaluate(when: When) -> Array:
            values = np.zeros(count)
            for part, field in zip(parts, fields):
                if field:
                    values[part.sites] = read(field, part, when)
            return values

        return TimeSeries(evaluate, any(field.varies_in_time for field in fields if field))

    def _values(self, field: Field, part: _Part, when: When) -> Array:
        return field_values(self._case, self._local, field, part.places, part.points(), when.time)

    def _potential(self, field: Field, part: _Part, when: When) -> Array:
        datum = getattr(part.entry, "datum", None)
        return potential_of(self._case, field, self._values(field, part, when), part.points(), datum)

    def _rate(self, field: Field, part: _Part, when: When) -> Array:
        return self._values(field, part, when) * part.measure()

    def _conductance(self, field: Field, part: _Part, when: When) -> Array:
        conductance = self._rate(field, part, when)
        if (conductance < 0).any():
            where = self._case.units.show_point(part.points()[conductance.argmin()])
            raise CaseError(f"{field.place}: is negative at {where}; make it 0 or more")
        return conductance


def _boundary_budget(parts: Iterable[_Part]) -> dict[str, Array]:
    by_name: dict[str, list[Any]] = defaultdict(list)
    for part in parts:
        by_name[boundary_entry(part.entry.name)].append(part.sites)
    return {name: np.sort(np.concatenate(sites)) for name, sites in by_name.items()}
