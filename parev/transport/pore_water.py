"""The water in each owned cell, as a volume at the reference density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.flow.aquifer.storage import WaterTableStorage
from parev.flow.model import Model
from parev.stepping.step import Step

_MOST_ELASTIC = 0.5  # of the pore volume. The linear model's storage has no bound of its own


@dataclass(frozen=True)
class Water:
    """The water in one state."""

    volumes: Array
    saturation: Array


@dataclass(frozen=True)
class PoreWater:
    """In the linear model, a cell also holds `elastic`: what its specific storage has taken up since time 0."""

    model: Model
    pores: Array  # when the cells are full, and the fluid is at rest

    @cached_property
    def drainable(self) -> Array:
        """The part of the pores that a falling water table empties."""
        drainable = np.zeros(len(self.pores))
        if isinstance(storage := self.model.storage, WaterTableStorage):
            drainable[storage.cells] = storage.drainable
        return drainable

    def at(self, x: Array, elastic: Array | float = 0.0) -> Water:
        """Return the water in the state with these unknowns."""
        saturation = self._saturation(x)
        if (in_place := self.model.storage.at(x).fluid_in_place) is not None:
            return Water(in_place[self.model.dofs.cells], saturation)
        wet = self.pores * saturation
        return Water(wet + np.clip(elastic, -_MOST_ELASTIC * wet, _MOST_ELASTIC * wet), saturation)

    def elastic_change(self, step: Step) -> Array:
        """Return what a step adds to `elastic`."""
        first, last = (self._saturation(stage.unknowns) for stage in (step.stages[0], step.stages[-1]))
        change = step.storage_change[self.model.dofs.cells]
        return np.where(change == 0, 0.0, change - self.drainable * (last - first))

    def _saturation(self, x: Array) -> Array:
        return self.model.aquifer.saturation(x) if self.model.aquifer else np.ones(len(self.pores))
