"""The record of one step, which output and error estimates read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add

from parev.arrays import Array
from parev.flow.data import When
from parev.flow.model import Flows, Model
from parev.stepping.schemes import Scheme


@dataclass(frozen=True)
class StageSolution:
    """The state at one stage of a step."""

    when: When
    unknowns: Array
    flows: Flows
    surface_rates: Array  # by well

    def net_inflow(self) -> Array:
        """Return the net inflow by row, with what wells get from the surface."""
        net_inflow = self.flows.net_inflow.copy()
        net_inflow[len(net_inflow) - len(self.surface_rates) :] += self.surface_rates
        return net_inflow


@dataclass(frozen=True)
class Step:
    scheme: Scheme
    length: float
    stages: list[StageSolution]  # the start, then each stage that was solved
    storage_change: Array  # by row
    modes: Array  # of the wells, at the end
    is_steady: bool  # whether it lies in a steady period

    def integral(self, rates: Iterable[Array | float]) -> Array:
        """Return the volume over the step of a rate that is given at each stage."""
        return self.length * sum(weight * rate for weight, rate in zip(self.scheme.weights, rates))  # type: ignore[return-value]

    def mean_rates(self) -> tuple[Array, ...]:
        """Return each term's mean rates. Those of the first stage must have been kept, if the scheme uses them."""
        used = [(weight, stage.flows.rates) for weight, stage in zip(self.scheme.weights, self.stages) if weight]
        return tuple(reduce(add, (weight * rates[n] for weight, rates in used)) for n in range(len(used[-1][1])))

    def well_volumes(self, model: Model) -> Array:
        """Return what each well has taken from the surface."""
        return model.wells.step_volumes(
            self.modes,
            into_rock=self.integral(stage.flows.wells for stage in self.stages),
            stored=self.storage_change[model.dofs.shared],
            from_surface=self.integral(stage.surface_rates for stage in self.stages),
        )
