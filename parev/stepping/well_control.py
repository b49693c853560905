"""Which of its rate and its limit rules each well. The same on every rank."""

from enum import IntEnum

import numpy as np

from parev.arrays import Array
from parev.build import schedule
from parev.build.regions import Floating
from parev.build.schedule import Controls
from parev.physics.rest import Rest


class Mode(IntEnum):
    RATE = 0
    BHP = 1
    STOPPED = 2  # as told, or because its limit would make it flow backwards
    SHUT = 3


RATE, BHP, STOPPED, SHUT = map(int, Mode)


class WellControl:
    def __init__(self, controls: Controls, rest: Rest, floating: Floating, stores: Array, tolerance: float) -> None:
        self.controls, self._tolerance = controls, tolerance
        self._open = controls.status == schedule.OPEN
        self.limit = rest.unknown(rest.fluid.potential(controls.bhp, rest.column) - rest.level)
        groups = floating.groups(controls.status != schedule.SHUT, stores) if len(floating.cells) else []
        self._floating_groups = [wells for _, wells in groups]

    def first_modes(self) -> Array:
        controls = self.controls
        on_pressure = np.isnan(controls.rate)
        for wells in self._floating_groups:
            on_pressure[wells] |= np.isfinite(controls.bhp[wells])
        closed = np.where(controls.status == schedule.SHUT, SHUT, STOPPED)
        return np.where(self._open, np.where(on_pressure, BHP, RATE), closed)

    def anchored(self, modes: Array) -> Array:
        """The modes, but with the first ones in any group whose pressure they would leave undefined."""
        modes = modes.copy()
        for wells in self._floating_groups:
            if not (modes[wells] == BHP).any():
                modes[wells] = self.first_modes()[wells]
        return modes

    def targets(self, modes: Array) -> Array:
        return np.where(modes == RATE, self.controls.sign * self.controls.rate, 0.0)

    def switched(self, modes: Array, unknown: Array, rates: Array | None, index: Array, noise: float) -> Array | None:
        """The modes that a solution calls for; None if no modes can balance the wells.

        Without `rates`, from a failed solve, only limits that were passed count. `noise` is the unknowns' rounding.
        """
        sign, target, wanted = self.controls.sign, self.controls.rate, modes.copy()
        beyond = sign * (unknown - self.limit)
        # Rate and limit tie within a narrow band, in which either mode may stay.
        wanted[(modes == RATE) & ((beyond - noise) * index > 0.1 * self._tolerance * target)] = BHP
        if rates is None:
            return wanted
        wanted[(modes == BHP) & (sign * rates > target * (1 + 0.1 * self._tolerance))] = RATE
        wanted[(modes == BHP) & (sign * rates < -noise * index)] = STOPPED
        wanted[(modes == STOPPED) & self._open & (beyond < -noise)] = BHP
        for wells in self._floating_groups:
            if not (wanted[wells] == BHP).any() and not self._keep_anchor(wells, modes, wanted, rates):
                return None
        return wanted

    def _keep_anchor(self, wells: Array, modes: Array, wanted: Array, rates: Array) -> bool:
        """Without storage, a surplus moves the pressure at once, until it meets some well's limit."""
        surplus = (self.targets(wanted) - rates)[wells].sum()
        if abs(surplus) <= self._tolerance * np.abs(rates[wells]).sum():
            wanted[wells[(modes[wells] == BHP).argmax()]] = BHP
            return True
        pushes = self.controls.sign[wells] * surplus > 0
        meets = np.isfinite(self.limit[wells]) & (wanted[wells] == np.where(pushes, RATE, STOPPED))
        wanted[wells[meets]] = BHP
        return bool(meets.any())
