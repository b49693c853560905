"""One solute, carried through one step of the flow after another."""

from dataclasses import dataclass, fields

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.flow.budget import SOURCES
from parev.flow.data import When
from parev.stepping.state import SoluteTotals
from parev.transport.advection import Advection, Medium, Tally
from parev.transport.dispersion import Dispersion, DispersiveFlux
from parev.transport.links import Links
from parev.transport.network import Network, Openings
from parev.transport.pore_water import PoreWater, Water
from parev.transport.solute import Sites, Solute
from parev.transport.step_lengths import StepLengths, choose_steps

_WET = 1e-3  # a saturation at which a cell takes mass even if nothing flows


@dataclass(frozen=True)
class FlowStep:
    """What one step of the flow means to every solute."""

    length: float
    end: float
    network: Network
    before: Water
    after: Water
    stored: Array  # by row: the gain in volume
    unknowns: Array  # at the end
    is_steady: bool  # whether the water table has leapt to its place at the start


class Carrier:
    """Advances one solute. The methods are collective.

    A falling water table leaves solute behind: in the water that does not drain, and on the grains. That mass is
    *retained*. It decays, and returns as the water table rises again.
    """

    def __init__(self, solute: Solute, links: Links, openings: Openings, water: PoreWater) -> None:
        self.solute = solute
        self._links = links
        self._dofs = links.dofs
        self._comm = links.dofs.halo.comm
        self._openings = openings
        self._water = water
        self._retaining = np.maximum(solute.retardation * water.pores - water.drainable, 0)  # in a dry cell
        self.has_met_negatives = bool((solute.initial < 0).any())  # among this rank's data
        self.has_stranded_loads = False  # in this rank's dry cells
        self._flux: DispersiveFlux | None = None
        self._advection: Advection | None = None
        self._dispersion: Dispersion | None = None

    def capacity(self, water: Water) -> Array:
        """Return the mass that each cell holds below the water table, per unit of concentration."""
        return np.maximum(water.volumes + (self.solute.retardation - 1) * self._water.pores * water.saturation, 0)

    def retained_at_start(self, water: Water) -> Array:
        return self._retaining * (1 - water.saturation) * self.solute.initial

    def advance(self, flow: FlowStep, concentration: Array, retained: Array, totals: SoluteTotals) -> None:
        """Change the owned cells' concentration and retained mass over a step, and add the step to the totals."""
        dofs = self._dofs
        length = flow.length
        rise = flow.after.saturation - flow.before.saturation
        before, after = self.capacity(flow.before), self.capacity(flow.after)
        draining = -self._retaining * rise  # the capacity that passes from the mobile to the retained
        returning = retained * divide(rise.clip(min=0), 1 - flow.before.saturation)
        mass_before = before * concentration + retained
        leapt = 0.0
        if flow.is_steady:
            # No flow brings the water of the leap, so it counts as a source, at its cell's concentration.
            leapt = float((after - before + draining) @ concentration)
            concentration += divide(returning + draining.clip(max=0) * concentration, after)
            retained += draining.clip(min=0) * concentration - returning
            before, draining, returning = after, np.zeros(len(after)), np.zeros(len(after))

        c = np.zeros(dofs.size)
        c[dofs.cells] = concentration
        c[dofs.shared] = self._water.model.wells.mean_in_rock(c, flow.before.saturation)
        held = self._held_sites(When(flow.end - length / 2, flow.end - length))
        advection = self._prepare(flow, before, after, draining, held)
        tally = Tally(dofs.num_rows)
        booked, stranded = self._take_steps(advection, flow, c, returning / length, held, tally)

        booked[self._openings.entries.index(SOURCES)] += leapt
        booked += self._openings.by_account(flow.network.inflows.clip(max=0) * tally.carried[flow.network.openings])
        booked += self._by_account(self.solute.held, tally.supplied[self.solute.held.places[held]], held)
        retained += draining.clip(min=0) / length * tally.carried[dofs.cells] - returning + stranded
        decayed = -retained * np.expm1(-length * self.solute.decay)
        retained -= decayed
        concentration[:] = c[dofs.cells]
        # Wellbores, and cells whose storage is more than their pores account for, store it at their concentration.
        elsewhere = (flow.stored - self._by_row(after - before + draining)) * tally.carried / length
        gained = after * concentration + retained - mass_before
        stored = gained.sum() + elsewhere[: dofs.halo.num_solved].sum()
        sums = self._comm.sum([stored, tally.decayed + decayed.sum(), np.abs(gained).sum(), *booked])
        totals.lowest, totals.highest = self._comm.range(
            concentration.min(initial=totals.lowest), concentration.max(initial=totals.highest)
        )
        entries = self._openings.entries
        totals.add(
            advection.steps.count,
            sums[0],
            sums[1],
            sums[2],
            dict(zip(entries, sums[3:].tolist())),
            sums[3 + len(entries) :],
        )

    def in_wells(self, network: Network, c: Array, saturation: Array, when: When) -> Array:
        """Return the concentration of all that enters each wellbore, or else the mean in its wet cells."""
        dofs = self._dofs
        with self._comm.synchronize_errors():
            at_openings = self.solute.entering.at(when)
        points = np.append(network.downstream, network.openings)
        mass = network.by_row(
            points, np.append(network.rates * c[network.upstream], network.inflows.clip(min=0) * at_openings)
        )
        inflow = network.entering[dofs.shared]
        at_rest = self._water.model.wells.mean_in_rock(c, saturation)
        return np.where(inflow > 0, divide(mass[dofs.shared], inflow), at_rest)

    def close(self) -> None:
        for part in (self._advection, self._dispersion):
            if part:
                part.destroy()
        self._advection = self._dispersion = None

    def _held_sites(self, when: When) -> Array:
        """Return the sites that hold a cell during a step."""
        with self._comm.synchronize_errors():
            sites = np.flatnonzero(np.isfinite(self.solute.held.values.at(when)))[::-1]
        return sites[np.unique(self.solute.held.places[sites], return_index=True)[1]]

    def _prepare(self, flow: FlowStep, before: Array, after: Array, draining: Array, held: Array) -> Advection:
        """Set up advection and dispersion for a step, unless those of the last step still fit."""
        network = flow.network
        num_rows = self._dofs.num_rows
        rewetting = self._by_row(-draining.clip(max=0) / flow.length)
        medium = Medium(
            self._by_row(before),
            self._by_row((after - before) / flow.length),
            sum_by(network.openings, network.inflows.clip(min=0), num_rows) + rewetting,
            network.entering + rewetting,
            self._by_row(self.solute.decay),
            np.bincount(self.solute.held.places[held], minlength=num_rows) > 0,
        )
        last = self._advection
        is_same = last and np.array_equal(last.network.flux, network.flux) and _are_equal(last.medium, medium)
        is_same = not self._comm.any(not (is_same and last and np.array_equal(last.network.rates, network.rates)))
        if not is_same:
            self._flux = self._dispersive_flux(flow)
        least = medium.least_capacity(flow.length)
        mixing_time = np.inf
        if self._flux:
            mixes = (self._flux.diagonal > 0) & (least > 0)
            mixing_time = (least[mixes] / self._flux.diagonal[mixes]).min(initial=np.inf)
        steps = choose_steps(self._comm, (flow.length, flow.end), least, medium.inflow, medium.decay, mixing_time)
        if last and is_same and not self._comm.any(not _are_equal(last.steps, steps)):
            return last
        self.close()
        self._advection = Advection(self._links, network, medium, steps)
        if self._flux:
            self._dispersion = Dispersion(self._links, self._flux, medium, steps.length / 2, flow.length)
        return self._advection

    def _dispersive_flux(self, flow: FlowStep) -> DispersiveFlux | None:
        if not self.solute.dispersivity:
            return None
        dofs = self._dofs
        porosity, saturation = np.zeros((2, dofs.size))
        porosity[dofs.cells] = self._water.pores / self._links.volumes
        saturation[dofs.cells] = np.minimum(flow.after.saturation, 1.0 if flow.is_steady else flow.before.saturation)
        for values in (porosity, saturation):
            dofs.halo.update(values)
        walls = self.solute.walls.places
        return DispersiveFlux(self._links, self.solute.dispersivity, flow.network.flux, (porosity, saturation), walls)

    def _take_steps(
        self, advection: Advection, flow: FlowStep, c: Array, returning: Array, held: Array, tally: Tally
    ) -> tuple[Array, Array]:
        """Return the mass that has entered under each account, and what has been loaded into dry cells."""
        solute = self.solute
        network = flow.network
        num_rows = self._dofs.num_rows
        step = advection.steps.length
        held_cells = solute.held.places[held]
        booked = np.zeros(self._openings.num_accounts)
        stranded = np.zeros(self._dofs.num_cells)
        takes_mass = self._takes_mass(advection, flow)
        load_factors = solute.load_factors(flow.unknowns)
        for n in range(advection.steps.count):
            start = flow.end - flow.length + n * step
            if not n or any(series.varies for series in solute.data):
                with self._comm.synchronize_errors():
                    given = [series.at(When(start + step / 2, start)) for series in solute.data]
                self.has_met_negatives |= any((values < 0).any() for values in given)
                at_openings, at_walls, at_held, loads = given
                loads = loads * load_factors
                self.has_stranded_loads |= bool(loads[~takes_mass[solute.loading.places]].any())
                brought = network.inflows.clip(min=0) * at_openings
                added = sum_by(solute.loading.places, loads, num_rows) + self._by_row(returning)
                entering = sum_by(network.openings, brought, num_rows) + added * takes_mass
                per_step = step * (self._openings.by_account(brought) + self._by_account(solute.loading, loads))
                not_taken = step * (added * ~takes_mass)[self._dofs.cells]
                capacity = advection.medium.capacity_at(n * step, held_cells)
                tally.supplied[held_cells] += capacity * (at_held[held] - c[held_cells])
                c[held_cells] = at_held[held]
            booked += per_step
            stranded += not_taken
            if self._dispersion:
                booked += self._by_account(solute.walls, self._dispersion.advance(c, n * step, at_walls, tally))
            advection.advance(c, n * step, entering, tally)
            if self._dispersion:
                booked += self._by_account(solute.walls, self._dispersion.advance(c, (n + 1) * step, at_walls, tally))
        return booked, stranded

    def _takes_mass(self, advection: Advection, flow: FlowStep) -> Array:
        """Mark the rows with water to dissolve mass in. A dry cell's mass would be divided by the solver's error."""
        if not self._water.model.aquifer:
            return advection.takes_mass
        medium = advection.medium
        water = medium.least_capacity(flow.length) / flow.length + medium.inflow
        is_flushed = water > flow.network.noise(flow.stored / flow.length)
        is_flushed[self._dofs.cells] |= np.minimum(flow.before.saturation, flow.after.saturation) > _WET
        return advection.takes_mass & (is_flushed | medium.is_held)

    def _by_account(self, sites: Sites, values: Array, which: Array | slice = slice(None)) -> Array:
        return sum_by(sites.accounts[which], values, self._openings.num_accounts)

    def _by_row(self, by_cell: Array) -> Array:
        return np.pad(by_cell, (0, self._dofs.num_rows - len(by_cell)))


def _are_equal(first: Medium | StepLengths, second: Medium | StepLengths) -> bool:
    return all(np.array_equal(getattr(first, field.name), getattr(second, field.name)) for field in fields(first))
