"""The search for modes in which every well keeps within both its rate and its limit."""

import numpy as np

from parev.arrays import Array
from parev.flow.wells.control import WellControl, WellSolution

_MOST_SWITCHES = 100


class SwitchingFailed(Exception):
    """No modes fit. The message gives the likely cause."""


class ModeSearch:
    """Proposes one set of modes after another for the same stage. It is the same on every rank."""

    def __init__(self, control: WellControl, modes: Array, switchable: Array | bool, needs_anchors: bool) -> None:
        """Only `switchable` wells may change. With `needs_anchors`, isolated rock keeps a well on pressure control."""
        self.modes = modes
        self._control = control
        self._switchable = switchable
        self._needs_anchors = needs_anchors
        self._tried = {modes.tobytes()}

    def switch(self, solution: WellSolution) -> bool:
        """Move to the modes that the latest solution calls for. Return False if there are no new ones to try."""
        wanted = self._control.wanted_modes(self.modes, solution)
        if wanted is None:
            raise SwitchingFailed("the wells' rates do not balance, and nothing can store the difference")
        changing = np.flatnonzero((wanted != self.modes) & self._switchable)
        # Wells that switch together can go round in a circle. Then one goes alone, and after that it is a tie.
        for wells in (changing, changing[:1], changing[-1:]):
            candidate = self.modes.copy()
            candidate[wells] = wanted[wells]
            if self._needs_anchors:
                candidate = self._control.anchored(candidate)
            if candidate.tobytes() not in self._tried:
                if len(self._tried) > _MOST_SWITCHES:
                    raise SwitchingFailed("the wells keep switching between their rates and their limits")
                self.modes = candidate
                self._tried.add(candidate.tobytes())
                return True
        return False
