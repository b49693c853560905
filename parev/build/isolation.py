"""Refuses a case in which nothing fixes the pressure of some region, and warns if too little does."""

from typing import TYPE_CHECKING

import numpy as np

from parev.arrays import Array
from parev.build.local_data import stores_fluid
from parev.case.case import Case
from parev.discretization.connections import Connections
from parev.discretization.regions import FAINT, Group, IsolatedRegions, find_isolated_regions, without_faint_connections
from parev.flow.data import When
from parev.flow.wells.completions import WellRegions
from parev.flow.wells.schedule import Controls, Status
from parev.grid.cells import Cells
from parev.terminal import counted

if TYPE_CHECKING:
    from parev.build.domain import Domain


def pinned_cells(domain: "Domain") -> Array:
    """Return an owned cell of each region whose pressure nothing fixes, if only the flow is asked for. Collective."""
    case = domain.case
    if not case.is_traced:
        return np.empty(0, int)
    controls = domain.wells.schedule.at(case.steady_time)
    isolated = _find(domain, np.zeros(domain.mesh.num_owned, bool), case.steady_time).at(controls.completed_at)
    groups = isolated.groups(controls.status != Status.SHUT, np.isfinite(controls.bhp))
    cells = domain.mesh.find_owned(isolated.cells[[group.regions[0] for group in groups]])
    return cells[cells >= 0]


def check_isolated_regions(domain: "Domain") -> WellRegions:
    """Return the regions whose pressure depends on wells, or raise if at some time no well fixes it. Collective."""
    case = domain.case
    schedule = domain.wells.schedule
    if case.simulation and not case.starts_steady:
        # MODFLOW leaves cut-off cells at their starting heads, and real models have such cells.
        return _find(domain, np.ones(domain.mesh.num_owned, bool))
    if case.starts_steady:
        isolated = _check_steady(domain, case.steady_time, case.time.steady, "in a steady state")
        if case.time.steady:
            return isolated
    for start, end in (period for period in case.time.steady_periods if period[0] < (case.time.end or 0.0)):
        middle = (start + min(end, case.time.end or end)) / 2
        _check_steady(domain, middle, True, f"in the steady period from time {case.units.show(start, 'time')}")
    isolated = _find(domain, stores_fluid(case, domain.owned_rock))
    if len(isolated.regions.cells):
        for time in np.append(0.0, schedule.times[(schedule.times > 0) & (schedule.times < case.time.end)]):
            controls = schedule.at(time)
            anchoring = np.isfinite(controls.bhp) | (domain.wells.capacity > 0)
            when = f"at time {case.units.show(time, 'time')}"
            _require_anchors(domain, isolated, controls, controls.status != Status.SHUT, anchoring, when)
    return isolated


def check_anchors_remain(domain: "Domain", time: float) -> None:
    """Raise if a leakance that has fallen to zero leaves a region's pressure undefined at a time. Collective."""
    if any(series.varies for term in domain.terms for series in term.data.values()):
        isolated = _find(domain, stores_fluid(domain.case, domain.owned_rock), time)
        controls = domain.wells.schedule.at(time)
        anchoring = np.isfinite(controls.bhp) | (domain.wells.capacity > 0)
        when = f"at time {domain.case.units.show(time, 'time')}, when the leakance that held it has fallen to zero"
        _require_anchors(domain, isolated, controls, controls.status != Status.SHUT, anchoring, when)


def _check_steady(domain: "Domain", time: float, has_wells: bool, when: str) -> WellRegions:
    """Return the isolated regions of a steady state, all of which wells must hold."""
    case = domain.case
    controls = domain.wells.schedule.at(time)
    wells = (controls.status != Status.SHUT) & has_wells, np.isfinite(controls.bhp)
    is_pinned = np.bincount(domain.pinned, minlength=domain.dofs.num_owned) > 0
    regions = _find(domain, is_pinned, time)
    _require_anchors(domain, regions, controls, *wells, when)
    if found := without_faint_connections(domain.dofs, domain.connections):
        connections, feels_them = found
        isolated = _find(domain, is_pinned | feels_them, time, connections).at(controls.completed_at)
        for group in isolated.groups(*wells)[:1]:
            word = case.context.pressure_word
            domain.local.warnings.append(
                f"{case.input.place('rock')}: a region of {_describe(case, isolated, group)}, is joined to the rest"
                f" only by faces over {1 / FAINT:.0e} times tighter than its own, so rounding may make its {word} wrong"
                f" {when}; make those faces less tight, or make the region inactive with rock.active"
            )
    return regions


def _find(domain: "Domain", known: Array, time: float = 0.0, connections: Connections | None = None) -> WellRegions:
    """`known` marks the owned cells, or all owned unknowns, that are anchored besides those of the terms."""
    anchored = np.pad(known, (0, domain.dofs.num_owned - len(known)))
    with domain.comm.synchronize_errors():
        for term in domain.terms:
            anchored[term.anchors(time)] = True
        if held := domain.fixed_heads:
            anchored[held.cells[np.isfinite(held.head.at(When.at(time)))]] = True
    completions = domain.wells.completions
    natural = domain.mesh.natural(domain.mesh.owned)
    connections = domain.connections if connections is None else connections
    regions = find_isolated_regions(domain.dofs, connections, anchored, natural, completions.contacts())
    return WellRegions(regions, completions.spans)


def _require_anchors(
    domain: "Domain", regions: WellRegions, controls: Controls, connected: Array, anchoring: Array, when: str
) -> None:
    case = domain.case
    word = case.context.pressure_word
    isolated = regions.at(controls.completed_at)
    for group in isolated.groups(connected, anchoring)[:1]:
        raise case.error(
            ("boundary",),
            f"a cut-off region of {_describe(case, isolated, group)}, has no storage and no fixed {word} {when}, so its"
            f" {word} is undefined; give it a {word} boundary, a well with a {case.context.bhp_word}, or storage, or"
            " make it inactive with rock.active",
        )


def _describe(case: Case, isolated: IsolatedRegions, group: Group) -> str:
    center = case.geometry.centers(Cells.numbered(case.grid, isolated.cells[group.regions[:1]]))[0]
    return f"{counted(isolated.sizes[group.regions].sum(), 'cell')}, at {case.units.show_point(center)}"
