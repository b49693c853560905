"""Gathers the sites of all entries into terms, fixed heads and barriers."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.concentrations import or_zeros
from parev.build.local_data import LocalData
from parev.build.stresses.map_barriers import barrier_sites
from parev.build.stresses.map_sites import MapSites
from parev.build.stresses.packages import PackageSites
from parev.build.stresses.sites import EntrySites, joined_series, joined_stacks
from parev.build.terms import TermInput
from parev.case.case import Case
from parev.case.stress_schema import SOLUTE_SITE_KEYS, STRESS_KEYS
from parev.flow.aquifer.aquifer import FixedHeads
from parev.flow.aquifer.conductance import FaceBarriers
from parev.flow.budget import boundary_entry
from parev.flow.data import TimeSeries, When
from parev.flow.exchange import Exchange, Sites
from parev.flow.stresses.pumping import FallingPumping, Pumping
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class Stresses:
    """The lists are as long, and the same parts are None, on every rank."""

    terms: list[TermInput]
    fixed_heads: FixedHeads | None
    face_barriers: FaceBarriers | None
    names: list[str]  # of the budget's columns, each once and in the order of the tables
    solute_sites: list[tuple[str, str, str, EntrySites]]  # each entry's table, name and solute, and its "value"


def build_stresses(case: Case, local: LocalData, comm: Communicator) -> Stresses:
    """Return this rank's part of the case's stresses, having checked their values at time 0. Collective."""
    on_map = MapSites(case, local, comm)
    packages = PackageSites(case, local)

    def sites_of(key: str, n: int) -> EntrySites:
        entry = case.entries(key)[n]
        if entry.package:
            with comm.synchronize_errors():
                sites = packages.sites(key, n)
        else:
            sites = barrier_sites(case, local, entry) if key == "barrier" else on_map.sites(key, n)
        with comm.synchronize_errors():
            for series in sites.data.values():
                series.at(When.at(0.0))
        return sites

    # Entries with stacks have a term of their own.
    by_term: dict[tuple[type[Exchange] | None, bool], list[tuple[str, EntrySites]]] = defaultdict(list)
    names = []
    for key in STRESS_KEYS:
        for n, entry in enumerate(case.entries(key)):
            sites = sites_of(key, n)
            names.append(entry.name or key)
            by_term[sites.term, bool(sites.stacks)].append((names[-1], sites))
    walls = [
        sites_of("barrier", n) for n, entry in enumerate(case.entries("barrier")) if entry.resistance or entry.package
    ]
    held = by_term.pop((None, False), [])
    return Stresses(
        [_term_input(term, named) for (term, _), named in by_term.items() if term],
        _fixed_heads(held) if held else None,
        FaceBarriers(_places(walls), **_data(walls)) if walls else None,
        list(dict.fromkeys(names)),
        [
            (key, entry.name or key, entry.solute, sites_of(key, n))
            for key in SOLUTE_SITE_KEYS
            for n, entry in enumerate(case.entries(key))
        ],
    )


def _term_input(term: type[Exchange], named: list[tuple[str, EntrySites]]) -> TermInput:
    entries = [sites for _, sites in named]
    passes_down = None
    if any(sites.passes_down for sites in entries):
        passes_down = np.concatenate([np.full(len(sites.places), sites.passes_down) for sites in entries])
    is_pumping = issubclass(term, Pumping | FallingPumping)
    stacked = [sites.stacks for sites in entries if sites.stacks]
    stacks = joined_stacks(stacked) if stacked else None
    sites = Sites(_places(entries), _budget(named), passes_down=passes_down, is_pumping=is_pumping, stacks=stacks)
    return TermInput(term, sites, _data(entries))


def _fixed_heads(named: list[tuple[str, EntrySites]]) -> FixedHeads:
    entries = [sites for _, sites in named]
    data = _data(entries)
    return FixedHeads(_places(entries), _budget(named), data.pop("head"), data)


def _places(entries: list[EntrySites]) -> Array:
    return np.concatenate([sites.places for sites in entries])


def _data(entries: list[EntrySites]) -> dict[str, TimeSeries]:
    keys = dict.fromkeys(key for sites in entries for key in sites.data)
    return {key: joined_series([or_zeros(sites.data, key, len(sites.places)) for sites in entries]) for key in keys}


def _budget(named: list[tuple[str, EntrySites]]) -> dict[str, Array]:
    by_name = defaultdict(list)
    first = 0
    for name, sites in named:
        by_name[boundary_entry(name)].append(first + np.arange(len(sites.places)))
        first += len(sites.places)
    return {name: np.concatenate(parts) for name, parts in by_name.items()}
