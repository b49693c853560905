"""Refuses a case in which nothing fixes the pressure of some region."""

from typing import TYPE_CHECKING

import numpy as np

from parev.arrays import Array
from parev.build.local_data import stores_fluid
from parev.discretization.regions import find_isolated_regions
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
        isolated = _find(domain, np.bincount(domain.pinned, minlength=domain.mesh.num_owned) > 0, case.steady_time)
        controls = schedule.at(case.steady_time)
        connected = (controls.status != Status.SHUT) & case.time.steady
        _require_anchors(domain, isolated, controls, connected, np.isfinite(controls.bhp), "in a steady state")
        if case.time.steady:
            return isolated
    for start, end in (period for period in case.time.steady_periods if period[0] < (case.time.end or 0.0)):
        middle = (start + min(end, case.time.end or end)) / 2
        isolated = _find(domain, np.zeros(domain.mesh.num_owned, bool), middle)
        controls = schedule.at(middle)
        when = f"in the steady period from time {case.units.show(start, 'time')}"
        _require_anchors(domain, isolated, controls, controls.status != Status.SHUT, np.isfinite(controls.bhp), when)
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


def _find(domain: "Domain", stores: Array, time: float = 0.0) -> WellRegions:
    anchored = np.pad(stores, (0, domain.dofs.num_owned - domain.dofs.num_cells))
    with domain.comm.synchronize_errors():
        for term in domain.terms:
            anchored[term.anchors(time)] = True
        if held := domain.fixed_heads:
            anchored[held.cells[np.isfinite(held.head.at(When.at(time)))]] = True
    completions = domain.wells.completions
    natural = domain.mesh.natural(domain.mesh.owned)
    regions = find_isolated_regions(domain.dofs, domain.connections, anchored, natural, completions.contacts())
    return WellRegions(regions, completions.spans)


def _require_anchors(
    domain: "Domain", regions: WellRegions, controls: Controls, connected: Array, anchoring: Array, when: str
) -> None:
    case = domain.case
    word = case.context.pressure_word
    isolated = regions.at(controls.completed_at)
    for group in isolated.groups(connected, anchoring)[:1]:
        center = case.geometry.centers(Cells.numbered(case.grid, isolated.cells[group.regions[:1]]))[0]
        raise case.error(
            ("boundary",),
            f"a cut-off region of {counted(isolated.sizes[group.regions].sum(), 'cell')}, at"
            f" {case.units.show_point(center)}, has no storage and no fixed {word} {when}, so its {word} is"
            f" undefined; give it a {word} boundary, a well with a {case.context.bhp_word}, or storage, or make it"
            " inactive with rock.active",
        )
