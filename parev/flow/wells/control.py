"""Whether its rate or its pressure limit rules each well. Everything here is the same on every rank."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from parev.arrays import Array
from parev.discretization.regions import IsolatedRegions
from parev.flow.wells.schedule import Controls, Status
from parev.physics.hydrostatic import HydrostaticState


class Mode(IntEnum):
    """Checkpoints store these numbers."""

    RATE = 0
    BHP = 1
    STOPPED = 2  # as told, or because its limit would make it flow backwards
    SHUT = 3


RATE, BHP, STOPPED, SHUT = map(int, Mode)


@dataclass(frozen=True)
class Constraints:
    """The equation of each well: its unknown is fixed, or its rate from the surface is."""

    is_fixed: Array
    value: Array  # that a fixed unknown must take; NaN if it keeps the one that it has
    supply: Array  # the rate from the surface, where the unknown is not fixed


@dataclass(frozen=True)
class WellSolution:
    """What a solve with some modes gave for each well."""

    unknowns: Array
    rates: Array | None  # from the surface; None if the solve failed
    productivity: Array  # rate per unit of the unknown
    rounding: float  # of the unknowns


class WellControl:
    """The rules for the wells' modes while one set of controls holds."""

    def __init__(
        self,
        controls: Controls,
        hydrostatic: HydrostaticState,
        isolated: IsolatedRegions,
        stores: Array,
        tolerance: float,
    ) -> None:
        """`hydrostatic` is at the wells' reference points, and `stores` marks the wells with wellbore storage."""
        self.controls = controls
        self._rate = controls.efficiency * controls.rate  # the mean over time, which is what the rock sees
        self._tolerance = tolerance
        self._is_open = controls.status == Status.OPEN
        potential = hydrostatic.fluid.potential(controls.bhp, hydrostatic.gravity_potential)
        self.limit = hydrostatic.unknown(potential - hydrostatic.reference_potential)
        # In each of these groups one well must be on pressure control, or nothing would fix the pressure.
        self._isolated_groups = [group.shared for group in isolated.groups(controls.status != Status.SHUT, stores)]

    def first_modes(self) -> Array:
        """Return the modes to try first."""
        controls = self.controls
        on_pressure = np.isnan(controls.rate)
        for wells in self._isolated_groups:
            on_pressure[wells] |= np.isfinite(controls.bhp[wells])
        closed = np.where(controls.status == Status.SHUT, SHUT, STOPPED)
        return np.where(self._is_open, np.where(on_pressure, BHP, RATE), closed)

    def anchored(self, modes: Array) -> Array:
        """Return the modes, but with the first ones in any group whose pressure they would leave undefined."""
        modes = modes.copy()
        for wells in self._isolated_groups:
            if not (modes[wells] == BHP).any():
                modes[wells] = self.first_modes()[wells]
        return modes

    def constraints(self, modes: Array) -> Constraints:
        """Return the wells' equations in some modes."""
        is_fixed = (modes == BHP) | (modes == SHUT)
        return Constraints(is_fixed, np.where(modes == BHP, self.limit, np.nan), self._targets(modes))

    def surface_rates(self, modes: Array, into_rock: Array) -> Array:
        """Return the rates from the surface. A well at a fixed pressure stores nothing, so it passes them all on."""
        return np.where(modes == BHP, into_rock, self._targets(modes))

    def wanted_modes(self, modes: Array, solution: WellSolution) -> Array | None:
        """Return the modes that a solution calls for, or None if no modes can balance the wells.

        After a failed solve, only limits that were passed count.
        """
        sign = self.controls.sign
        target = self._rate
        rates = solution.rates
        past_limit = sign * (solution.unknowns - self.limit)
        wanted = modes.copy()
        # Rate and limit tie within a narrow band, in which either mode may stay.
        excess_rate = (past_limit - solution.rounding) * solution.productivity
        wanted[(modes == RATE) & (excess_rate > 0.1 * self._tolerance * target)] = BHP
        if rates is None:
            return wanted
        wanted[(modes == BHP) & (sign * rates > target * (1 + 0.1 * self._tolerance))] = RATE
        wanted[(modes == BHP) & (sign * rates < -solution.rounding * solution.productivity)] = STOPPED
        wanted[(modes == STOPPED) & self._is_open & (past_limit < -solution.rounding)] = BHP
        for wells in self._isolated_groups:
            if not (wanted[wells] == BHP).any() and not self._keep_anchor(wells, modes, wanted, rates):
                return None
        return wanted

    def _targets(self, modes: Array) -> Array:
        return np.where(modes == RATE, self.controls.sign * self._rate, 0.0)

    def _keep_anchor(self, wells: Array, modes: Array, wanted: Array, rates: Array) -> bool:
        """Put one of an isolated group's wells on pressure control in `wanted`, and return whether that can be done.

        Without storage, a surplus of fluid moves the pressure at once, until it meets some well's limit.
        """
        surplus = (self._targets(wanted) - rates)[wells].sum()
        if abs(surplus) <= self._tolerance * np.abs(rates[wells]).sum():
            wanted[wells[(modes[wells] == BHP).argmax()]] = BHP
            return True
        adds_to_surplus = self.controls.sign[wells] * surplus > 0
        meets_limit = np.isfinite(self.limit[wells]) & (wanted[wells] == np.where(adds_to_surplus, RATE, STOPPED))
        wanted[wells[meets_limit]] = BHP
        return bool(meets_limit.any())
