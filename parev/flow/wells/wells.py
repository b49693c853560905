"""All wells of a model, as the stepper sees them."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide
from parev.discretization.dofs import DofMap
from parev.flow.wells.completions import Completions, WellRegions
from parev.flow.wells.control import BHP, SHUT, WellControl
from parev.flow.wells.perforations import Perforations
from parev.flow.wells.schedule import Controls, Schedule, Status
from parev.physics.hydrostatic import HydrostaticState


@dataclass
class WellState:
    """Arrays are by well, and the same on every rank. Rates and volumes count into the rock."""

    controls: Controls
    modes: Array
    rates: Array  # at the surface, now, times the efficiency
    volumes: Array  # since time 0


class Wells:
    """Holds the controls that are in force, and applies them to the perforations."""

    def __init__(
        self,
        dofs: DofMap,
        hydrostatic: HydrostaticState,
        completions: Completions,
        schedule: Schedule,
        stores: Array,
        isolated: WellRegions,
        tolerance: float,
        perforations: Perforations,
        initial_heads: Array,
    ) -> None:
        """`hydrostatic` covers all points, and `stores` marks the wells whose wellbore storage is in use.

        `initial_heads` is NaN for a well that starts in balance with the rock.
        """
        self.perforations = perforations
        self.initial_heads = initial_heads
        self.schedule = schedule
        self.control: WellControl  # from `set_controls`
        self._dofs = dofs
        self._hydrostatic = hydrostatic[dofs.shared]
        self._completions = completions
        self._stores = stores
        self._isolated = isolated
        self._tolerance = tolerance
        self._gauge_weights: Array | None = None
        self._opened = np.empty(0, int)

    def __len__(self) -> int:
        return self._completions.num_wells

    def pressures(self, x: Array) -> Array:
        """Return each well's pressure at its reference point."""
        return self._hydrostatic.pressure(x[self._dofs.shared])

    def rock_pressures(self, x: Array) -> Array:
        """Return the pressure of the rock at each well, shut or not, at its reference point. Collective.

        It comes from the mean potential at the open completions, weighted by their indices, and is NaN if none is open.
        """
        weighted, total = self.weighted_potentials(x, self.gauge_indices())
        return self._hydrostatic.pressure(self._hydrostatic.unknown(weighted / np.where(total > 0, total, np.nan)))

    def gauge_indices(self) -> Array:
        """Return each perforation's weight in `rock_pressures`."""
        if self._gauge_weights is None:
            controls = self.control.controls
            # A skin that holds only while the well is shut has not been checked against the cells.
            skins = np.maximum(controls.skin, self.schedule.lowest_skins)
            self._gauge_weights = self._completions.index(skins, controls.completed_at)
        return self._gauge_weights

    def take_opened(self) -> Array:
        """Return the wells that have been started from the rock's pressure since the last call."""
        opened, self._opened = self._opened, np.empty(0, int)
        return opened

    def mean_in_rock(self, values: Array, weights: Array) -> Array:
        """Return each well's weighted mean of some values over its open cells, or 0 if it has none. Collective."""
        comm = self._dofs.halo.comm
        weights = self.perforations.are_open * weights[self._completions.cell]
        total = self._completions.sum_by_well(weights * values[self._completions.cell], comm)
        return divide(total, self._completions.sum_by_well(weights, comm))

    @property
    def has_limits(self) -> bool:
        """Whether any well now has a pressure that it may not pass."""
        return bool(np.isfinite(self.control.limit).any())

    def past_limits(self, x: Array, counted: Array) -> Array:
        """Return how far the potential in each open cell is past its well's limit, for the `counted` wells."""
        well = self._completions.well
        limits = np.where(counted, self._hydrostatic.potential(self.control.limit), np.nan)
        past = self.control.controls.sign[well] * (self.perforations.cell_potentials(x) - limits[well])
        return past[self.perforations.are_open]

    def shut_state(self) -> WellState:
        """Return the state in which every well is shut and has never flowed."""
        controls = self.schedule.at(0.0).closed(Status.SHUT)
        return WellState(controls, np.full(len(self), SHUT), np.zeros(len(self)), np.zeros(len(self)))

    def set_controls(self, controls: Controls) -> None:
        """Put some controls in force."""
        isolated = self._isolated.at(controls.completed_at)
        self.control = WellControl(controls, self._hydrostatic, isolated, self._stores, self._tolerance)
        self.perforations.set_controls(controls)
        self._gauge_weights = None

    def start(self, state: WellState, controls: Controls) -> None:
        """Put some controls in force, and give the state their first modes."""
        self.set_controls(controls)
        state.controls = controls
        state.modes = self.control.first_modes()

    def follow_schedule(self, state: WellState, x: Array, time: float) -> bool:
        """Apply the controls of a step that starts at this time, and return whether any changed. Collective.

        A well that was shut starts from the pressure of the rock around it, which is written into `x`. One with
        wellbore storage does so only the first time: after that it holds the fluid that it was shut with.
        """
        controls = self.schedule.at(time)
        changed = controls.differ_from(state.controls)
        if not changed.any():
            return False
        self.set_controls(controls)
        has_been_open = (x[self._dofs.shared] != 0) | (state.volumes != 0)
        opened = changed & (state.modes == SHUT) & ~(self._stores & has_been_open)
        x[self._dofs.shared][opened] = self.without_flow(x)[opened]
        self._opened = np.flatnonzero(opened)
        state.controls = controls
        state.modes = self.control.anchored(np.where(changed, self.control.first_modes(), state.modes))
        return True

    def without_flow(self, x: Array) -> Array:
        """Return, very nearly, the unknown at which each open well has no net flow. Collective."""
        weighted, total = self.weighted_potentials(x, self.perforations.conductance)
        return self._hydrostatic.unknown(weighted / np.maximum(total, 1e-300))

    def step_volumes(self, modes: Array, into_rock: Array, stored: Array, from_surface: Array) -> Array:
        """Return each well's volume over a step, from what entered the rock, stayed in the well and was pumped."""
        return np.where(modes == BHP, into_rock + stored, from_surface)

    def finish_step(self, state: WellState, modes: Array, rates: Array, volumes: Array) -> None:
        """Record a step's last modes and rates, and add its volumes."""
        sign = state.controls.sign
        state.modes = modes
        state.rates = np.where(sign * rates < 0, 0.0, rates)  # a rate against the well's direction is only rounding
        state.volumes = state.volumes + volumes

    def weighted_potentials(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """Return each well's weighted sum of the potentials in its cells, and its sum of the weights. Collective."""
        comm = self._dofs.halo.comm
        weighted = self._completions.sum_by_well(weights * self.perforations.cell_potentials(x), comm)
        return weighted, self._completions.sum_by_well(weights, comm)
